"""One estimator a file: a function from a `Sample` and a split number to an `Estimate`."""
