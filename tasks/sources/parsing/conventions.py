"""What is known of how one file writes numbers and dates."""

from dataclasses import dataclass, field


@dataclass
class Conventions:
    decimal: str | None = None
    dates: str | None = None
    marks: set[str] = field(default_factory=set)
    """Decimal marks seen in the file beyond doubt, as in 0,5 or 1,234.5."""
    semicolons: bool = False


class Ambiguous(Exception):
    """Cells that can be read in two ways. Its arguments are the cause and the setting that resolves it."""
