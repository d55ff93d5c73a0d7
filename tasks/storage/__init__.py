"""All that sslr keeps: the home, its cache, the shards, the moments and the warehouse."""
