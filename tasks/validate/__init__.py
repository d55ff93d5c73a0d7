"""Stage 3: finds every problem at once, and settles the cohort and the role of each variable."""
