"""`sslr export`: the analysis table, for checking a result elsewhere."""
