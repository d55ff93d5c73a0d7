"""Simulations: cells of repetitions that are stored as they finish, and a versioned report."""
