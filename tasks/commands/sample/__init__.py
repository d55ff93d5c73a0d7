"""`sslr sample`: chooses the charts to review, and writes them as a queue."""
