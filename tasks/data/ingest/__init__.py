"""Reads the source files, once, into typed columns and event tables."""
