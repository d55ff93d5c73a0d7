"""From shards to results: cohorts, moments, and the estimators fanned out over an executor."""
