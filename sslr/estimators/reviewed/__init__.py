"""`ss-reviewed`: least squares over all rows, where only the charts give the exposure or some controls.

With A = (Y, Z, C) and M the removal of the known controls, θ follows from the small matrix T = A'MA. `known` takes
from the moments what everyone has, `prediction` predicts A from that, `products` estimates T, `pairs` gives two
charts' joint weights, `solution` θ̂ and `variance` its interval, and `estimator` puts them together.
"""
