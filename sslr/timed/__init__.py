"""Outcomes that need follow-up. Each patient gets a pseudo-value whose mean is what full follow-up would have shown.

θ is linear in the outcome, so every estimator and every review design takes pseudo-values as it takes any outcome.
"""
