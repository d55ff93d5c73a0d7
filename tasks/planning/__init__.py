"""Forecasts for `sslr plan`."""
