"""Chooses the cohort and the controls, and reports every problem at once."""
