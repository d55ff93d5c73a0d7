"""Stage 7: fans the estimators and their splits out over an executor."""
