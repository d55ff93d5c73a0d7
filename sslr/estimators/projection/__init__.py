"""The default estimators. They use the exposure's residual over all rows as an instrument.

`plain` and `assisted` both take the residual from `exposure`, reduce the outcome's
noise with `adjustment`, and end in the same `ratio`.
"""
