"""Stage 1: a digest of the source files."""
