"""Settles the features of each control, or why it makes none."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from schemas.findings import Unusable
from schemas.layout import Variable
from schemas.limits import MAX_LEVELS, refuse_too_many_features
from schemas.notices import listed
from schemas.roles import Role
from sslr.arrays import Floats
from sslr.diagnostics.dependence import MAY_BE_SURROGATE
from tasks.progress import Progress
from tasks.sources.parsing.columns import Column
from tasks.validate.copies import CopyCheck
from tasks.validate.examining import AgainstOutcome, Examined, Examiner
from tasks.validate.gaps import exposure_given_by
from tasks.validate.leaks import RECORDED_FOR_LABELED, LeakCheck
from tasks.validate.non_amounts import Meaning, holds_clock_times, holds_numbers_as_text, is_id_or_prose, other_meaning
from tasks.validate.partitions import Subject
from tasks.validate.roles import IF_FROM_CHARTS, Roles, encode_levels
from tasks.validate.selection import Selection
from tasks.validate.strata import cut_from
from tasks.validate.survey import survey
from tasks.validate.values import ValueCheck
from tasks.variables.cohort import Cohort
from tasks.variables.encoding import POOLED, Encoding, encode_number
from tasks.variables.summary import Summary

_IF_BASELINE = "If it was there before the exposure, name it under `include`."
NO_SURVEY_WEIGHTS = "sslr has no key for survey weights: the result is unweighted, and describes the sample only"


@dataclass(frozen=True)
class Checks:
    """Those that hold a control against other columns."""

    leaks: dict[str, LeakCheck]
    """For each outcome, by what messages call it."""
    values: ValueCheck
    copies: CopyCheck
    exposures: dict[str, Floats]


def survey_controls(
    cohort: Cohort, selection: Selection, keys: list[str], examiner: Examiner, progress: Progress
) -> dict[str, Examined]:
    """Have the workers check and examine each of these controls that can be read."""
    definitions, columns = cohort.definitions, []
    for key in keys:
        if key in definitions.stored and definitions.stored[key].flaw:
            continue
        with suppress(Unusable):
            column, values = cohort.store.locate(key)
            subject = Subject(
                key=key,
                table=definitions.table(key),
                kind=column.kind,
                levels=len(column.levels),
                rules=cohort.rules_to_check(key, column),
                rule=definitions.rule(key),
                is_control=True,
                is_named=selection.is_named(key),
            )
            columns.append((subject, values))
    return survey(cohort, columns, examiner, progress)


def encode_controls(
    cohort: Cohort, selection: Selection, keys: list[str], examined: dict[str, Examined], checks: Checks
) -> list[Encoding]:
    """Encode each of these controls that can be one from its summary, and say what speaks against it."""
    encodings, width = [], 0
    for key in keys:
        control = _Control(cohort, key, is_named=selection.is_named(key))
        try:
            column, found = control.usable(examined)
            if not selection.is_included(key):
                control.keep_out_if_cut_from_a_surrogate()
            encoding = control.encode(column, found.summary)
        except Unusable:
            continue
        if checks.copies.has_rows_left:
            checks.copies.add(control.whole())
        if column.kind == "number":
            checks.values.add(key, surveyed=found.suspects)
        control.check_its_gaps(found, checks.exposures)
        if not selection.is_included(key):
            control.warn_of_its_meaning(column, found)
            for (the_outcome, leaks), against in zip(checks.leaks.items(), found.outcomes, strict=True):
                control.warn_of_a_leak(against, the_outcome)
                leaks.keep(control.name, against.score)
        encodings.append(encoding)
        width += len(encoding.features)
        remedy = "Choose columns with `controls` or `exclude`, or raise `min_count` to pool more levels."
        refuse_too_many_features(width, f"The controls up to {control.name!r}", remedy)
    doubtful = {encoding.variable.name for encoding in encodings if not selection.is_included(encoding.key)}
    for the_outcome, leaks in checks.leaks.items():
        if together := leaks.giving_together(doubtful):
            text = (
                f"The controls {listed(map(repr, together))} together nearly give {the_outcome}, so some may have been "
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
                text = f"The control {name!r} {suspicion.about(cohort.the_outcome)}. Remove it from `reviewed`. "
                text += _IF_BASELINE
                cohort.findings.warn(suspicion.kind, name, text)


class _Control:
    """One chosen column. If it cannot be a control, that is a problem where the study names it, and else left out."""

    def __init__(self, cohort: Cohort, key: str, is_named: bool) -> None:
        self._cohort, self._findings, self._key, self._is_named = cohort, cohort.findings, key, is_named
        self.name = cohort.definitions.name(key)
        self._table = cohort.definitions.table(key)
        self._stored = cohort.definitions.stored.get(key)
        self._stated_kind = cohort.definitions.rule(key).kind

    def whole(self) -> Floats:
        """Read all its values, for the few questions that its summary leaves open."""
        return self._cohort.column(self._key).values

    def usable(self, examined: dict[str, Examined]) -> tuple[Column, Examined]:
        """Return it without its values, and what was found in those. Raise `Unusable` unless it can be a control."""
        flaw = self._stored.flaw if self._stored else None
        if flaw and flaw.kind == "absent from a file":
            self._omit(flaw.in_words(), f"{IF_FROM_CHARTS} Otherwise add it there, or leave it out with `exclude`.")
        column, _ = self._cohort.store.locate(self._key)
        found = examined[self._key]
        for rule, members in found.violations:
            self._cohort.refuse_rows(self._key, members, rule.broken, rule.remedy)
        is_declared, counts = self._stated_kind == "category", found.summary.level_counts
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
        if column.kind == "text" or (is_guessed_category and is_id_or_prose(self._key, column, counts)):
            self._omit(
                "looks like an id or free text", "List it under `exclude`, or set `type: category` if it is one."
            )
        if found.summary.has_infinities:
            raise Unusable
        return column, found

    def encode(self, column: Column, summary: Summary) -> Encoding:
        """Give it its features, or raise `Unusable` if it makes none."""
        variable = Variable(name=self.name, role=Role.CONTROL)
        if column.kind == "number":
            encoding = encode_number(self._key, variable, summary)
        else:
            if self._cohort.clusters is not None:
                # Which levels may be named then depends on how many clusters have each.
                column = replace(column, values=self.whole())
            encoding = encode_levels(self._cohort, self._key, variable, column, summary)
            counts = summary.level_counts
            if rare := np.count_nonzero((counts > 0) & (counts < self._cohort.study.min_count)):
                reason = f"levels with fewer than `min_count` patients are pooled as {POOLED}"
                self._findings.drop_column(self._table, self.name, reason, int(rare))
        if not encoding.features:
            reason = "is the same for all patients" if summary.present else "has no values"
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

    def check_its_gaps(self, found: Examined, exposures: dict[str, Floats]) -> None:
        """Say so if filling in its missing values decides the result, even of a baseline value."""
        if given := exposure_given_by(exposures, found.summary.missing, self.whole):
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
        elif any(each.is_for_labeled_only for each in found.outcomes):
            text = (
                f"The control {self.name!r} {RECORDED_FOR_LABELED.reason}, and filling it in for the others does not "
                "adjust for it. If the charts give it and it was there before the exposure, list it under `reviewed`. "
                "If it was measured with the outcome, list it under `exclude`."
            )
            self._findings.warn(RECORDED_FOR_LABELED.kind, self.name, text)
        elif any(each.confounds_where_known for each in found.outcomes):
            text = (
                f"The control {self.name!r} is missing for most patients, and goes with the exposure and the outcome "
                "where it is known. Filling it in leaves most of that confounding. If it comes from reviewed charts, "
                "list it under `reviewed`. If it is missing because nobody ordered it, sslr has no key that mends "
                "this. If empty means that there is none, nothing is wrong."
            )
            self._findings.warn("mostly-missing", self.name, text)

    def warn_of_its_meaning(self, column: Column, found: Examined) -> None:
        """Warn if a stored column of no stated type is probably not what it is read as."""
        if self._stated_kind or self._stored is None:
            return
        if column.kind == "category" and holds_numbers_as_text(column):
            text = (
                f"The control {self.name!r} holds numbers in text, such as 120/80, and is read as a category. Export "
                "each number as a column, or set `type: category`."
            )
            self._findings.warn("numbers-as-text", self.name, text)
        meaning = other_meaning(self._key, self.whole()) if found.may_be_ids else found.meaning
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

    def warn_of_a_leak(self, found: AgainstOutcome, the_outcome: str) -> None:
        """Warn if it may have been measured with the outcome, or after it."""
        for suspicion in found.suspicions:
            if suspicion != RECORDED_FOR_LABELED:
                where = "`surrogates` or `exclude`" if suspicion.follows_outcome else "`exclude`"
                text = (
                    f"The control {self.name!r} {suspicion.about(the_outcome)}. List it under {where}. {_IF_BASELINE}"
                )
                self._findings.warn(suspicion.kind, self.name, text)
        if exposure := found.reviewed_exposure_like:
            text = (
                f"The control {self.name!r} follows the exposure {exposure!r} so closely that it may be the records' "
                "version of it, and adjusting for that asks another question. If it is, list it under `surrogates` for "
                "that exposure. If it is a confounder, name it under `include`."
            )
            self._findings.warn("surrogate", self.name, text)
        elif found.may_be_surrogate:
            reason = MAY_BE_SURROGATE.replace("the outcome", the_outcome, 1)
            text = f"The control {self.name!r} {reason} {_IF_BASELINE} Only if it was not, list it under `surrogates`."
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
