"""Checks of what an interval rests on. Each returns numbers and a sentence, never a patient's values."""
