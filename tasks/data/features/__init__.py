"""Turns validated columns and events into shards."""
