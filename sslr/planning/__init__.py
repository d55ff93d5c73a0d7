"""Forecasts of the interval's width."""
