"""Stage 6: reduces all patients to moments."""
