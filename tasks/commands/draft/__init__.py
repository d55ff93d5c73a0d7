"""`sslr init`: drafts a study from a table."""
