"""Stage 2: reads the source files, once, into typed columns and event tables."""
