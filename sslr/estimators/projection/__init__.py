"""The default estimator: the exposure's residual (`exposure`), a smoother (`adjustment`) and their `ratio`."""
