"""Which columns are controls, and why each of the others is not."""

from schemas.names import fold, matching
from schemas.study.sampling import UnequalSampling
from tasks.sources.catalog import LABELS
from tasks.validate.cohort import Cohort

_TO_INCLUDE = "; name it under `include` if it is a baseline value"


class Selection:
    """A column that the study names is a control if it may be one; any other, only if that is safe."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._variables = cohort, cohort.variables
        variables, study = cohort.variables, cohort.variables.study
        self._exposures = {variables.key_of(name) for name in study.exposure}
        self._roles = {cohort.outcome_key: "the outcome"} | dict.fromkeys(self._exposures, "an exposure")
        surrogates = {variables.key_of(name) for name in study.surrogates}
        self._roles |= dict.fromkeys(surrogates, "a surrogate")
        if study.subgroups:
            self._roles[variables.key_of(study.subgroups)] = "the subgroup column"
        derived = [key for key in map(fold, variables.catalog.derived) if key in variables.derived]
        self._offered = dict.fromkeys([*variables.stored, *derived])
        self._named, self._matched = self._expand([*(study.controls or []), *study.include])
        self._named |= self._expand([name for terms in study.terms for name in terms.columns])[0]
        self._included = {variables.key_of(name) for name in study.include}
        self._excluded = {key for pattern in study.exclude for key in self._matching(pattern)}
        self._inputs = {
            role: {name for key in keys for name in variables.lineage(key, stop_at=cohort.index_key)}
            for role, keys in (
                ("the outcome", {cohort.outcome_key}),
                ("an exposure", self._exposures),
                ("a surrogate", surrogates),
            )
        }
        self.barred_codes = self._codes_of(set().union(*self._inputs.values()))

    def is_named(self, key: str) -> bool:
        return key in self._named

    def is_included(self, key: str) -> bool:
        """Whether the study says in so many words that it is a baseline value."""
        return key in self._included

    def controls(self) -> list[str]:
        """Sorted, so that the order of a file's columns does not matter."""
        variables, chosen = self._variables, []
        for key in sorted({*self._offered, *self._named}):
            if key in self._named:
                if reason := self._objection(key):
                    variables.refuse(variables.name(key), f"cannot be a control, since it {reason}", "Remove it.")
                else:
                    chosen.append(key)
            elif key in self._roles or key == self._cohort.index_key:
                continue
            elif reason := self._reason_to_omit(key):
                variables.findings.drop_column(variables.table(key), variables.name(key), reason)
            else:
                chosen.append(key)
        known = {*chosen, *self._exposures}
        if self._is_computable(self._cohort.outcome_key, known, set()):
            rule = "the controls and exposures hold all that the outcome is computed from"
            variables.refuse(variables.study.outcome, rule, "Keep only its baseline inputs among the controls.")
        return chosen

    def _is_computable(self, key: str, known: set[str], seen: set[str]) -> bool:
        inputs = self._variables.direct_inputs(key)
        return bool(inputs) and all(
            name in known or (name not in seen and self._is_computable(name, known, seen | {key})) for name in inputs
        )

    def _expand(self, patterns: list[str]) -> tuple[set[str], set[str]]:
        """The columns that are named outright, and those that only match a pattern."""
        named, matched = set(), set()
        for pattern in patterns:
            if "*" in pattern and fold(pattern) not in self._offered:
                matched |= set(self._matching(pattern))
            elif (key := self._variables.key_of(pattern)) in self._variables.derived or self._matching(pattern):
                named.add(key)
            else:
                self._variables.refuse_unknown(pattern)
        return named, matched

    def _matching(self, pattern: str) -> list[str]:
        found = matching(pattern, self._offered)
        if not found and fold(pattern) != fold(self._variables.catalog.id or ""):
            self._variables.refuse_unknown(pattern)
        return found

    def _objection(self, key: str) -> str | None:
        if key in self._roles:
            return f"is {self._roles[key]}"
        if key in self._excluded:
            return "is also under `exclude`"
        if self._cohort.depends_on_labels(key):
            return "comes from the outcome or the table of labels"
        return None

    def _reason_to_omit(self, key: str) -> str | None:
        variables, study = self._variables, self._variables.study
        if key in self._excluded:
            return "under `exclude`"
        if variables.table(key) == LABELS or self._cohort.depends_on_labels(key):
            return "known for labeled patients only"
        if (study.controls is not None or key in variables.catalog.on_request) and key not in self._matched:
            return "not under `controls`" if study.controls is not None else "not a control unless under `include`"
        if key == fold(study.cluster or ""):
            return "the cluster column"
        if isinstance(study.sampling, UnequalSampling) and key == fold(study.sampling.probability or ""):
            return "the chance of being labeled"
        lineage = variables.lineage(key, stop_at=self._cohort.index_key) - self._named
        for role, inputs in self._inputs.items():
            if key in inputs:
                return f"{role} is computed from it{_TO_INCLUDE}"
            if lineage & inputs:
                return f"computed from {role} or its inputs{_TO_INCLUDE}"
        if self._codes_of(lineage) & self.barred_codes:
            return f"made from the codes of the outcome, an exposure or a surrogate{_TO_INCLUDE}"
        events = map(variables.event_variable, lineage - variables.catalog.timeless)
        if any(variable and (variable.days is None or variable.days[1] > 0) for variable in events):
            return f"may draw on events after the index date{_TO_INCLUDE}"
        return None

    def _codes_of(self, keys: set[str]) -> set[tuple[str, int]]:
        return {code for key in keys for code in self._variables.event_codes(key)}
