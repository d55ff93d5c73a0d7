"""What the commands other than `sslr run` do with the stages."""
