"""Rows, their moments and splits, and the standardised sample that an estimator is given."""
