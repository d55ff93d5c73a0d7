"""The user's files: which tables a study has, and how they are read and parsed."""
