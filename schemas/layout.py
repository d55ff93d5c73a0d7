"""Which variable, in which role, each column of numbers belongs to.

There are two tables of numbers. The shards hold what is known for everyone, and the charts what is known for the
labeled patients only. In each, the variables' features stand side by side in the layout's order.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Literal

from schemas.frozen import Frozen
from schemas.roles import KnownFor, Role


class Feature(Frozen):
    name: str
    binary: bool
    level: str | None = None
    """For a category: the one level that sets it."""
    marks_missing: bool = False
    """Whether it is the indicator of its variable's missing values."""


class Variable(Frozen):
    """A column in one role, with its features. All the terms count as one variable, and so does an event table."""

    name: str
    role: Role
    known_for: KnownFor = KnownFor.EVERYONE
    features: list[Feature] = []
    stands_for: str | None = None
    """For a surrogate: the name of the variable that it stands in for."""
    unit: str | None = None
    reference: str | None = None
    """For a category: the level that the others are compared with."""
    made_of: Literal["a column", "terms", "events"] = "a column"


@dataclass(frozen=True)
class PlacedFeature:
    feature: Feature
    variable: Variable
    column: int
    """In the shards or in the charts, whichever holds the variable."""

    @property
    def name(self) -> str:
        return self.feature.name

    @property
    def is_from_charts(self) -> bool:
        return self.variable.known_for is KnownFor.CHARTS


class Layout(Frozen):
    variables: list[Variable]

    @cached_property
    def placed(self) -> list[PlacedFeature]:
        """Every feature of both tables."""
        columns = {table: count() for table in KnownFor}
        return [
            PlacedFeature(feature, variable, next(columns[variable.known_for]))
            for variable in self.variables
            for feature in variable.features
        ]

    @property
    def in_shards(self) -> list[PlacedFeature]:
        return [each for each in self.placed if each.variable.known_for is KnownFor.EVERYONE]

    @property
    def outcome(self) -> PlacedFeature:
        [outcome] = self.with_role(Role.OUTCOME)
        return outcome

    @property
    def from_charts(self) -> list[str]:
        """The names of the variables that only the charts give."""
        return list(dict.fromkeys(each.name for each in self.variables if each.known_for is KnownFor.CHARTS))

    @property
    def reviewed(self) -> list[str]:
        """The same without the outcome."""
        return [name for name in self.from_charts if name != self.outcome.name]

    def with_role(self, role: Role) -> list[PlacedFeature]:
        """List the features of all variables in this role."""
        return [each for each in self.placed if each.variable.role is role]

    def names(self, role: Role) -> list[str]:
        """List the names of the variables in this role that have features."""
        return list(dict.fromkeys(each.variable.name for each in self.with_role(role)))

    def made_from(self, name: str) -> list[PlacedFeature]:
        """List a column's features in any role. An exposure's levels that are too rare to name are controls."""
        return [each for each in self.placed if (each.variable.name, each.variable.made_of) == (name, "a column")]

    def surrogates_of(self, variable: Variable) -> list[PlacedFeature]:
        """List the features of the surrogates that stand in for this variable."""
        return [each for each in self._surrogates if each.variable.stands_for == variable.name]

    @cached_property
    def _surrogates(self) -> list[PlacedFeature]:
        return self.with_role(Role.SURROGATE)
