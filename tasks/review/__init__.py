"""The designs by which charts are drawn for review."""
