"""What is valid: the study file, tables and results."""
