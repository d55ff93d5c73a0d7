"""The extract that `sslr example` writes."""
