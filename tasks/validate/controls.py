"""Settles the features of each control, or why it makes none."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from schemas.findings import Unusable
from schemas.layout import Variable
from schemas.limits import MAX_LEVELS, refuse_too_many_features
from schemas.notices import listed
from schemas.roles import Role
from sslr.diagnostics.dependence import MAY_BE_SURROGATE
from tasks.sources.parsing.columns import Column
from tasks.validate.copies import CopyCheck
from tasks.validate.gaps import GapCheck
from tasks.validate.leaks import RECORDED_FOR_LABELED, LeakCheck
from tasks.validate.non_amounts import Meaning, holds_clock_times, holds_numbers_as_text, is_id_or_prose, other_meaning
from tasks.validate.roles import IF_FROM_CHARTS, Roles, encode_levels
from tasks.validate.selection import Selection
from tasks.validate.strata import cut_from
from tasks.validate.values import ValueCheck
from tasks.variables.cohort import Cohort
from tasks.variables.encoding import POOLED, Encoding, encode_number, level_counts

_IF_BASELINE = "If it was there before the exposure, name it under `include`."
NO_SURVEY_WEIGHTS = "sslr has no key for survey weights: the result is unweighted, and describes the sample only"


@dataclass(frozen=True)
class Checks:
    """Those that see every control."""

    leaks: LeakCheck
    values: ValueCheck
    copies: CopyCheck
    gaps: GapCheck


def encode_controls(cohort: Cohort, selection: Selection, checks: Checks) -> list[Encoding]:
    """Encode each chosen control that can be one, and pass it through the checks."""
    encodings, width = [], 0
    for key in selection.controls():
        control = _Control(cohort, key, is_named=selection.is_named(key))
        try:
            column = control.usable_column()
            if not selection.is_included(key):
                control.keep_out_if_cut_from_a_surrogate()
            encoding = control.encode(column)
        except Unusable:
            continue
        checks.copies.add(column.values)
        if column.kind == "number":
            checks.values.add(key, values=column.values)
        control.check_its_gaps(column, checks)
        if not selection.is_included(key):
            control.warn_of_its_meaning(column)
            control.warn_of_a_leak(column, checks.leaks)
        encodings.append(encoding)
        width += len(encoding.features)
        remedy = "Choose columns with `controls` or `exclude`, or raise `min_count` to pool more levels."
        refuse_too_many_features(width, f"The controls up to {control.name!r}", remedy)
    doubtful = {encoding.variable.name for encoding in encodings if not selection.is_included(encoding.key)}
    if together := checks.leaks.giving_together(doubtful):
        text = (
            f"The controls {listed(map(repr, together))} together nearly give the outcome, so some may have been "
            "measured with it or later. List those under `exclude`, or baseline values under `include`."
        )
        cohort.findings.warn("gives-outcome", together[0], text)
    return encodings


def warn_of_reviewed_controls(cohort: Cohort, roles: Roles, leaks: LeakCheck) -> None:
    """Warn of a reviewed control that all but gives the outcome or an exposure, unless the study includes it."""
    definitions = cohort.definitions
    included = set(map(definitions.key_of, cohort.study.include))
    for variable in cohort.study.variables:
        key = definitions.key_of(variable.written)
        if variable.role is Role.CONTROL and key not in included:
            name = definitions.name(key)
            for suspicion in leaks.suspicions(name, roles.charts.columns[key], is_from_charts=True):
                text = f"The control {name!r} {suspicion.reason}. Remove it from `reviewed`. {_IF_BASELINE}"
                cohort.findings.warn(suspicion.kind, name, text)


class _Control:
    """One chosen column. If it cannot be a control, that is a problem where the study names it, and else left out."""

    def __init__(self, cohort: Cohort, key: str, is_named: bool) -> None:
        self._cohort, self._findings, self._key, self._is_named = cohort, cohort.findings, key, is_named
        self.name = cohort.definitions.name(key)
        self._table = cohort.definitions.table(key)
        self._stored = cohort.definitions.stored.get(key)
        self._stated_kind = cohort.definitions.rule(key).kind

    def usable_column(self) -> Column:
        """Return its values if they are amounts or categories, and otherwise raise `Unusable`."""
        flaw = self._stored.flaw if self._stored else None
        if flaw and flaw.kind == "absent from a file":
            self._omit(flaw.in_words(), f"{IF_FROM_CHARTS} Otherwise add it there, or leave it out with `exclude`.")
        column = self._cohort.column(self._key)
        is_declared = self._stated_kind == "category"
        is_guessed_category = column.kind == "category" and not is_declared
        if column.kind == "date":
            is_unexpected = self._stored is not None and self._key not in self._cohort.definitions.mentioned
            remedy = "Compute a number from it under `derived`, or list it under `exclude`."
            self._omit("holds dates", remedy, warns=is_unexpected)
        if is_guessed_category and not self._is_named and holds_clock_times(column):
            self._omit("holds times of day", "List it under `exclude`, or set `type: category`.")
        if column.kind == "text" and (is_declared or not column.is_mostly_distinct):
            self._cohort.refuse(
                self._key, f"has more than {MAX_LEVELS:,} levels", "Group them, or list it under `exclude`."
            )
            raise Unusable
        if column.kind == "text" or (is_guessed_category and is_id_or_prose(self._key, column)):
            self._omit(
                "looks like an id or free text", "List it under `exclude`, or set `type: category` if it is one."
            )
        if np.isinf(column.values).any():
            raise Unusable
        return column

    def encode(self, column: Column) -> Encoding:
        """Give it its features, or raise `Unusable` if it makes none."""
        variable = Variable(name=self.name, role=Role.CONTROL)
        if column.kind == "number":
            encoding = encode_number(self._key, variable, column.values)
        else:
            encoding = encode_levels(self._cohort, self._key, variable, column)
            counts = level_counts(column)
            if rare := np.count_nonzero((counts > 0) & (counts < self._cohort.study.min_count)):
                reason = f"levels with fewer than `min_count` patients are pooled as {POOLED}"
                self._findings.drop_column(self._table, self.name, reason, int(rare))
        if not encoding.features:
            reason = "has no values" if np.isnan(column.values).all() else "is the same for all patients"
            self._findings.drop_column(self._table, self.name, reason)
            raise Unusable
        return encoding

    def keep_out_if_cut_from_a_surrogate(self) -> None:
        """Leave out such a column of strata and raise `Unusable`, or warn if the study names it as a control."""
        source = cut_from(self._cohort, self._key)
        if source is None:
            return
        reason = f"holds strata that were cut from {source!r}"
        if not self._is_named:
            self._omit(reason, "Adjusting for it would hide the association. List it under `exclude`.")
        text = (
            f"The control {self.name!r} {reason}, so adjusting for it hides the association. Remove it from `controls`."
        )
        self._findings.warn("surrogate", self.name, text)

    def check_its_gaps(self, column: Column, checks: Checks) -> None:
        """Say so if filling in its missing values decides the result, even of a baseline value."""
        if given := checks.gaps.exposure_given_by(column):
            exposure, are_exposed = given
            rule = (
                f"is missing exactly for the patients with {exposure!r} = {int(are_exposed)}, so its gaps determine "
                "that exposure"
            )
            remedy = "It was recorded in one group only, and is no baseline value: leave it out with `exclude`."
            if len(self._cohort.study.exposure) == 1:
                self._cohort.refuse(self._key, rule, remedy)
            else:
                self._findings.warn("gives-outcome", self.name, f"The control {self.name!r} {rule}. {remedy}")
        elif checks.leaks.is_for_labeled_only(column):
            text = (
                f"The control {self.name!r} {RECORDED_FOR_LABELED.reason}, and filling it in for the others does not "
                "adjust for it. If the charts give it and it was there before the exposure, list it under `reviewed`. "
                "If it was measured with the outcome, list it under `exclude`."
            )
            self._findings.warn(RECORDED_FOR_LABELED.kind, self.name, text)
        elif checks.gaps.confounds_where_known(column):
            text = (
                f"The control {self.name!r} is missing for most patients, and goes with the exposure and the outcome "
                "where it is known. Filling it in leaves most of that confounding. If it comes from reviewed charts, "
                "list it under `reviewed`. If it is missing because nobody ordered it, sslr has no key that mends "
                "this. If empty means that there is none, nothing is wrong."
            )
            self._findings.warn("mostly-missing", self.name, text)

    def warn_of_its_meaning(self, column: Column) -> None:
        """Warn if a stored column of no stated type is probably not what it is read as."""
        if self._stated_kind or self._stored is None:
            return
        if column.kind == "category" and holds_numbers_as_text(column):
            text = (
                f"The control {self.name!r} holds numbers in text, such as 120/80, and is read as a category. Export "
                "each number as a column, or set `type: category`."
            )
            self._findings.warn("numbers-as-text", self.name, text)
        meaning = other_meaning(self._key, column.values) if column.kind == "number" else None
        if meaning is Meaning.SURVEY_WEIGHT:
            text = f"The control {self.name!r} {meaning}, and {NO_SURVEY_WEIGHTS}. List it under `exclude`."
            self._findings.warn("survey-weight", self.name, text)
        elif meaning is Meaning.GROUP_CODE and not self._is_named:
            text = (
                f"The control {self.name!r} {meaning}, and is used as an amount. Set `type: category` to adjust for "
                "the groups: `cluster` only widens the interval. If it is an amount, set `type: number`."
            )
            self._findings.warn("not-an-amount", self.name, text)
        elif meaning is Meaning.ID or (meaning and not self._is_named):
            text = (
                f"The control {self.name!r} {meaning}, and is used as an amount. List it under `exclude` or `cluster`, "
                "or set its `type`."
            )
            self._findings.warn("not-an-amount", self.name, text)

    def warn_of_a_leak(self, column: Column, leaks: LeakCheck) -> None:
        """Warn if it may have been measured with the outcome, or after it."""
        suspicions = leaks.suspicions(self.name, column, is_vouched_for=self._is_named)
        for suspicion in suspicions:
            if suspicion is not RECORDED_FOR_LABELED:
                where = "`surrogates` or `exclude`" if suspicion.follows_outcome else "`exclude`"
                text = f"The control {self.name!r} {suspicion.reason}. List it under {where}. {_IF_BASELINE}"
                self._findings.warn(suspicion.kind, self.name, text)
        if not suspicions and (exposure := leaks.reviewed_exposure_like(self._key, column)):
            text = (
                f"The control {self.name!r} follows the exposure {exposure!r} so closely that it may be the records' "
                "version of it, and adjusting for that asks another question. If it is, list it under `surrogates` for "
                "that exposure. If it is a confounder, name it under `include`."
            )
            self._findings.warn("surrogate", self.name, text)
        elif not self._is_named and not suspicions and leaks.may_be_surrogate(self._key, column):
            text = (
                f"The control {self.name!r} {MAY_BE_SURROGATE} {_IF_BASELINE} Only if it was not, list it under "
                "`surrogates`."
            )
            self._findings.warn("surrogate", self.name, text)

    def _omit(self, reason: str, remedy: str, warns: bool = True) -> NoReturn:
        if self._is_named:
            self._cohort.refuse(self._key, f"cannot be a control, since it {reason}", remedy)
            raise Unusable
        self._findings.drop_column(self._table, self.name, reason)
        if warns:
            text = f"The column {self.name!r} {reason}, and was left out. {remedy}"
            self._findings.warn("left-out-column", self.name, text)
        raise Unusable
