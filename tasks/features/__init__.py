"""Stage 4: turns variables and events into shards."""
