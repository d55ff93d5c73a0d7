"""Names the learned controls by the variables that they are made of, and never by a cut point or a weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sslr.flexible.bends import Bends
from sslr.flexible.terms import Corner, Ramp, Score, Sum, Term

Shape = Literal["curve", "product", "rule", "trees"]
_NAMED_IN_A_SUM = 3


@dataclass(frozen=True)
class Description:
    shape: Shape
    of: tuple[str, ...]
    stands_out: bool


def describe(bends: Bends, names: Sequence[str]) -> list[Description]:
    """Describe each learned control, in their order. `names` are those of the rows' columns."""
    made_of: list[tuple[str, ...]] = [(names[column],) for column in bends.bases.columns]
    if len(bends.bases.counted):
        made_of.append((f"the count of all {len(bends.bases.counted):,} controls that are 0 or 1",))
    descriptions = []
    for step in bends.steps:
        inputs = tuple(dict.fromkeys(name for position in sorted(step.term.inputs) for name in made_of[position]))
        if isinstance(step.term, Sum):
            made_of.append((_name_of_sum(step.term, inputs, len(bends.bases)),))
        elif isinstance(step.term, Score):
            made_of.append((f"a score of {_some_of(inputs)}",))
        else:
            made_of.append(inputs)
            stands_out = step.is_clear and not step.is_close_call
            descriptions.append(Description(_shape(step.term, inputs), inputs, stands_out))
    return descriptions + [Description("trees", (), stands_out=True) for _ in bends.trees]


def _shape(term: Term, inputs: tuple[str, ...]) -> Shape:
    if isinstance(term, Ramp) or len(inputs) == 1:
        return "curve"
    return "rule" if isinstance(term, Corner) else "product"


def _name_of_sum(term: Sum, inputs: tuple[str, ...], bases: int) -> str:
    if not term.is_count:
        if len(inputs) == 1:
            return inputs[0]
        is_of_two = len(term.inputs) == 2 and max(term.inputs) < bases
        return f"a weighted sum of {' and '.join(inputs) if is_of_two else 'the controls'}"
    return f"a count of {_some_of(inputs)}"


def _some_of(inputs: tuple[str, ...]) -> str:
    more = ", ..." if len(inputs) > _NAMED_IN_A_SUM else ""
    return f"{len(inputs)} controls ({', '.join(inputs[:_NAMED_IN_A_SUM])}{more})"
