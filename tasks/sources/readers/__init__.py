"""One reader for each file format. They deliver cells as stored, and interpret none."""
