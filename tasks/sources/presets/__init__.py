"""Layouts of the standard data models."""
