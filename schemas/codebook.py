"""What the codes of a column in a Stata or SPSS file stand for."""

from schemas.frozen import Frozen
from schemas.names import fold


class Codebook(Frozen):
    labels: dict[str, str] = {}
    """Of the codes that occur, and that no other code shares its label with."""
    holds_codes: bool = True
    """Otherwise the column holds the labels."""
    is_partial: bool = False
    """Whether some codes have no label."""
    labels_are_amounts: bool = False
    """Whether the study says that the labels are the amounts."""

    def meanings(self, written: str) -> list[str]:
        """Return what the column holds for a code or a label: two things if it is one code, and another's label."""
        pairs = [pair for pair in self.labels.items() if fold(written) in map(fold, pair)]
        if not pairs:
            return [written]
        return [code if self.holds_codes else label for code, label in pairs]
