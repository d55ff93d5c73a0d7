"""The error that every layer raises for input the user can correct."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy, and never holds a patient's value."""
