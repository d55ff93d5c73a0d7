"""Shards: their file format, and where they are put."""
