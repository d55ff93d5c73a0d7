"""Stage 5: picks the labeled patients out of the shards."""
