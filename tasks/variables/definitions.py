"""What each name in a study stands for, and what it is computed from. Nothing here reads a patient's value.

A variable is known by its key: its folded name, or the folded text of a formula that is written in place of one.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass

from schemas.findings import Problem
from schemas.names import fold
from schemas.study.model import Study
from schemas.study.variables import ColumnRule, Definition, EventVariable, TimedEvent
from tasks.sources.catalog import LABELS, Catalog
from tasks.sources.rules import Rules
from tasks.storage.records import StoredColumn

INDEX_DATE = "index_date"
# Where findings name a table, these stand for the study file and for a derived variable.
STUDY, DERIVED = "study", "derived"


@dataclass(frozen=True)
class Derived:
    name: str
    made_by: Definition
    """A formula, a summary of events, or a timed event."""
    inputs: tuple[str, ...] = ()
    """The keys in its formula, or those that decide its value."""
    functions: frozenset[str] = frozenset()
    """Those that its formula calls."""


@dataclass(frozen=True)
class Definitions:
    """The graph of a study's variables. `tasks.variables.defining` builds it, and nothing changes it."""

    study: Study
    catalog: Catalog
    rules: Rules
    stored: Mapping[str, StoredColumn]
    derived: Mapping[str, Derived]
    aliases: Mapping[str, str]
    """Keys that stand for others: `index_date` for the study's index date, unless it is a variable itself."""
    tables: tuple[str, ...]
    """Those with one row a patient that could be read."""
    mentioned: frozenset[str]
    """The keys that the study or its sources name, and their inputs."""
    superseded: Mapping[str, StoredColumn]
    """Columns of the patients' own tables whose values a queue has taken over."""

    def key_of(self, written: str) -> str:
        """Return the key of a name or a formula in the study."""
        key = fold(written)
        return self.aliases.get(key, key)

    def is_defined(self, key: str) -> bool:
        """Tell whether the key is that of a stored or a derived variable."""
        return key in self.stored or key in self.derived

    def is_the_id(self, key: str) -> bool:
        """Tell whether the key is that of the patients' id, which is no variable."""
        return key == fold(self.catalog.id or "")

    @property
    def index_key(self) -> str | None:
        return self.key_of(self.study.index_date) if self.study.index_date else None

    @property
    def chart_keys(self) -> set[str]:
        """Of the outcomes, with the status of a timed one, and of the variables under `reviewed`."""
        return set(map(self.key_of, [*self.study.from_charts, *self.study.statuses]))

    def with_status(self, key: str) -> set[str]:
        """Return the key, and for a timed event that of its status too."""
        variable = self.timed_event(key)
        return {key, self.key_of(variable.status)} if variable and variable.status else {key}

    def name(self, key: str) -> str:
        """Return the variable's name as its file or the study spells it."""
        if key in self.stored:
            return self.stored[key].name
        return self.derived[key].name if key in self.derived else key

    def table(self, key: str) -> str:
        """Return the name of the table that holds the variable."""
        return self.stored[key].table if key in self.stored else DERIVED

    def rule(self, key: str) -> ColumnRule:
        """Return the variable's rule, with codes and value labels spelled as its column holds them."""
        rule = self.rules.of(key, self.table(key))
        codebook = self.stored[key].codebook if key in self.stored else None
        if codebook is None:
            return rule
        spelled: dict[str, object] = {}
        if rule.allowed:
            spelled["allowed"] = [held for value in rule.allowed for held in codebook.meanings(value)]
        if rule.reference:
            spelled["reference"] = codebook.meanings(rule.reference)[0]
        return rule.model_copy(update=spelled)

    def event_variable(self, key: str) -> EventVariable | None:
        """Return the variable's definition if it is a summary of events."""
        made_by = self.derived[key].made_by if key in self.derived else None
        return made_by if isinstance(made_by, EventVariable) else None

    def timed_event(self, key: str) -> TimedEvent | None:
        """Return the variable's definition if it is a timed event."""
        made_by = self.derived[key].made_by if key in self.derived else None
        return made_by if isinstance(made_by, TimedEvent) else None

    def counts_events(self, key: str) -> bool:
        """Tell whether the variable is a number of events."""
        variable = self.event_variable(key)
        return variable is not None and variable.take == "count"

    def followed(self, key: str) -> list[str]:
        """List the variables that need follow-up, among this one and those that its formulas use."""
        if self._own_horizon(key) is not None:
            return [key]
        return [each for each in sorted(self.lineage(key)) if self._own_horizon(each) is not None]

    def horizon(self, key: str) -> float | None:
        """Return how long a patient must be followed to know the variable. None if it needs no follow-up."""
        return max((self._own_horizon(each) or 0.0 for each in self.followed(key)), default=None)

    def _own_horizon(self, key: str) -> float | None:
        if timed := self.timed_event(key):
            return timed.horizon
        variable = self.event_variable(key)
        return float(variable.days[1]) if variable and variable.follow_up and variable.days else None

    def event_table(self, variable: EventVariable) -> str | None:
        """Return the catalog's name for the table that a summary of events draws on, if there is one."""
        return next((table for table in self.catalog.events if fold(table) == fold(variable.events)), None)

    def inputs(self, key: str) -> tuple[str, ...]:
        """List the keys in the variable's formula. A variable without one has none."""
        return self.derived[key].inputs if key in self.derived else ()

    def lineage(self, key: str, stop_at: str | None = None) -> set[str]:
        """Collect the variable and all that formulas compute it from, short of `stop_at` and what is behind it."""
        found, waiting = {key}, [key]
        while waiting:
            for each in self.inputs(waiting.pop()):
                if each not in found and each != stop_at:
                    found.add(each)
                    waiting.append(each)
        return found

    def calls(self, key: str, *functions: str) -> bool:
        """Tell whether one of these functions takes part in computing the variable."""
        formulas = self.lineage(key) & self.derived.keys()
        return any(self.derived[each].functions.intersection(functions) for each in formulas)

    def depends_on_labels(self, key: str, but_for: Iterable[str] = ()) -> bool:
        """Tell whether the variable comes from the charts or the label table, directly or through formulas.

        The outcomes in `but_for` do not count.
        """
        allowed = {each for outcome in but_for for each in self.with_status(outcome)}
        return bool(self.lineage(key) & (self.chart_keys - allowed)) or self.uses_label_table(key)

    def uses_label_table(self, key: str) -> bool:
        """Tell whether the variable is, or is computed from, a column of the label table."""
        return any(self.stored[each].table == LABELS for each in self.lineage(key) if each in self.stored)

    def problem(self, name: str, rule: str, remedy: str = "") -> Problem:
        """Make a problem about a variable as a whole, placed in its table or else in the study."""
        table = self.table(fold(name)) if fold(name) in self.stored else STUDY
        return Problem(table=table, column=name, rule=rule, remedy=remedy)


def inputs_first(key: str, inputs_of: Callable[[str], Iterable[str]], done: Container[str] = ()) -> list[str]:
    """List a variable and all behind it that is not `done`, each after its own inputs.

    In a cycle, one variable has to come before an input. There is no recursion, so a chain may have any length.
    """
    if key in done:
        return []
    order, seen = [], {key}
    path = [(key, iter(inputs_of(key)))]
    while path:
        current, inputs = path[-1]
        following = next((each for each in inputs if each not in seen and each not in done), None)
        if following is None:
            order.append(current)
            path.pop()
        else:
            seen.add(following)
            path.append((following, iter(inputs_of(following))))
    return order
