"""One module a command. Each has `register(subparsers)`, and imports heavy libraries only in its handler."""
