"""Which columns are controls, and why each of the others is not."""

from schemas.names import fold, matching
from schemas.roles import Role
from tasks.review.designs import review_design
from tasks.variables.cohort import Cohort
from tasks.variables.complaints import refuse_unknown
from tasks.variables.definitions import inputs_first

_TO_INCLUDE = "; name it under `include` if it is a baseline value"
_TO_REVIEW = "; list it under `reviewed` if it is a baseline value"


class Selection:
    """A column that the study names is a control if it may be one; any other, only if that is safe."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._definitions, self._study = cohort, cohort.definitions, cohort.study
        definitions, study = cohort.definitions, cohort.study
        self._roles = {definitions.key_of(variable.written): variable.role for variable in study.variables}
        self._subgroup_key = definitions.key_of(study.subgroups) if study.subgroups else None
        derived = [key for key in map(fold, definitions.catalog.derived) if key in definitions.derived]
        self._offered = dict.fromkeys([*definitions.stored, *derived])
        self._named, self._matched = self._expand([*(study.controls or []), *study.include])
        self._included = set(map(definitions.key_of, study.include))
        self._excluded = {key for pattern in study.exclude for key in self._matching(pattern)}
        self._inputs: dict[Role, set[str]] = {}
        for key, role in self._roles.items():
            # What a reviewed control is computed from is as safe as the control, unless the review filled it in.
            if role is not Role.CONTROL or definitions.calls(key, "when"):
                self._inputs.setdefault(role, set()).update(definitions.lineage(key, stop_at=definitions.index_key))
        self._in_terms = self._expand([name for terms in study.terms for name in terms.columns])[0]
        self._named |= self._in_terms
        self.barred_codes = self._codes_of(set().union(*self._inputs.values()))
        """The table and number of each code that a variable with a role comes from."""

    def is_named(self, key: str) -> bool:
        """Tell whether the study asks for this control by its name, and not by a pattern or by default."""
        return key in self._named

    def is_included(self, key: str) -> bool:
        """Tell whether the study says in so many words that this is a baseline value."""
        return key in self._included

    def controls(self) -> list[str]:
        """Choose the controls, sorted so that a file's order is no matter, and record why the others are none."""
        definitions, chosen = self._definitions, []
        for key in sorted({*self._offered, *self._named}):
            if self._roles.get(key) is Role.CONTROL:
                if key in self._in_terms:
                    remedy = "Compute the term under `derived`, and list that under `reviewed`."
                    self._cohort.refuse(key, "`terms` cannot use a reviewed variable", remedy)
            elif key in self._named:
                if objection := self._objection(key):
                    self._cohort.refuse(key, f"cannot be a control, since it {objection}", self._remedy(key))
                else:
                    chosen.append(key)
            elif key in self._roles or key in (self._subgroup_key, definitions.index_key):
                continue
            elif reason := self._reason_to_omit(key):
                self._cohort.findings.drop_column(definitions.table(key), definitions.name(key), reason)
            else:
                chosen.append(key)
        predictors = {*chosen, *self._keys_in(Role.EXPOSURE), *self._keys_in(Role.CONTROL)}
        for outcome in self._keys_in(Role.OUTCOME):
            if self._is_computable(outcome, predictors):
                rule = "the controls and exposures hold all that the outcome is computed from"
                self._cohort.refuse(outcome, rule, "Keep only its baseline inputs among the controls.")
        return chosen

    def _keys_in(self, role: Role) -> list[str]:
        return [key for key, its_role in self._roles.items() if its_role is role]

    def _is_computable(self, key: str, known: set[str]) -> bool:
        computable = set(known)
        for each in inputs_first(key, self._definitions.inputs, done=known):
            inputs = self._definitions.inputs(each)
            if inputs and computable.issuperset(inputs):
                computable.add(each)
        return key in computable - known

    def _expand(self, patterns: list[str]) -> tuple[set[str], set[str]]:
        """Return the columns that are named outright, and those that only match a pattern."""
        named, matched = set(), set()
        for pattern in patterns:
            key = self._definitions.key_of(pattern)
            if "*" in pattern and fold(pattern) not in self._offered:
                matched |= set(self._matching(pattern))
            elif key in self._definitions.derived or self._roles.get(key) is Role.CONTROL or self._matching(pattern):
                named.add(key)
            else:
                refuse_unknown(self._definitions, self._cohort.findings, pattern)
        return named, matched

    def _matching(self, pattern: str) -> list[str]:
        found = matching(pattern, self._offered)
        if not found and not self._definitions.is_the_id(fold(pattern)):
            refuse_unknown(self._definitions, self._cohort.findings, pattern)
        return found

    def _objection(self, key: str) -> str | None:
        if key == self._subgroup_key:
            return "is the subgroup column"
        if key in self._roles:
            return f"is {self._roles[key].noun}"
        if key in self._excluded:
            return "is also under `exclude`"
        if self._definitions.depends_on_labels(key):
            return "comes from the outcome, the charts or the table of labels"
        return None

    def _remedy(self, key: str) -> str:
        if key not in self._roles and self._may_be_reviewed(key):
            return "If it is a baseline value from the charts, list it under `reviewed`. Otherwise remove it."
        return "Remove it."

    def _may_be_reviewed(self, key: str) -> bool:
        """Tell whether a variable comes from the charts, and not from the outcome."""
        definitions = self._definitions
        return definitions.depends_on_labels(key) and not definitions.lineage(key) & self._inputs[Role.OUTCOME]

    def _reason_to_omit(self, key: str) -> str | None:
        definitions, study = self._definitions, self._study
        if key in self._excluded:
            return "under `exclude`"
        if key in map(definitions.key_of, study.statuses):
            return "the status of the outcome"
        if definitions.depends_on_labels(key):
            return "known for labeled patients only" + (_TO_REVIEW if self._may_be_reviewed(key) else "")
        if study.controls is not None and key not in self._matched:
            return "not under `controls`"
        if key in definitions.catalog.on_request and key not in self._matched:
            return "not a control unless under `include`"
        if key == fold(study.cluster or ""):
            return "the cluster column"
        if reason := review_design(study.design).reason_to_omit(study, key):
            return reason
        doubt = self._doubt(key)
        return None if doubt is None else doubt + _TO_INCLUDE

    def _doubt(self, key: str) -> str | None:
        """Say why a variable may be no baseline value, if its definition gives a reason."""
        definitions = self._definitions
        lineage = definitions.lineage(key, stop_at=definitions.index_key) - self._named
        for role, inputs in self._inputs.items():
            if key in inputs:
                return f"{role.noun} is computed from it"
            if lineage & inputs:
                return f"computed from {role.noun} or its inputs"
        if self._codes_of(lineage) & self.barred_codes:
            return "made from the codes of the outcome, an exposure or a surrogate"
        for variable in map(definitions.event_variable, lineage - definitions.catalog.timeless):
            if variable and (variable.days is None or variable.days[1] > 0):
                return "may draw on events after the index date"
        return None

    def _codes_of(self, keys: set[str]) -> set[tuple[str, int]]:
        return {code for key in keys for code in self._cohort.store.event_codes(key)}
