"""Optimisation problems, one a file. They know nothing of cohorts or estimators."""
