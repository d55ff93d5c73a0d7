"""Data with a known θ."""
