"""What `sslr check` prints."""
