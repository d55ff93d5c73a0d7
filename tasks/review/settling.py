"""Settles each variable of each chart: by its adjudicator, or else by reviewers who all agree. The rest stay open.

Readings are compared by the study's variables and not by their cells. So two ways of saying no agree, and a timed
event's status and time always come from one reading.
"""

from dataclasses import dataclass

import numpy as np

from schemas.findings import Findings, Unusable
from schemas.names import fold
from schemas.notices import COUNT
from schemas.study.model import Study
from sslr.arrays import Floats, Ints, Mask
from tasks.review.readings import ADJUDICATOR, Readings
from tasks.sources.handles import Ingested
from tasks.storage.records import Manifest
from tasks.variables.cohort import Cohort
from tasks.variables.defining import define
from tasks.variables.definitions import Definitions
from tasks.variables.records import Records, open_records
from tasks.variables.store import ColumnStore

_NOBODY = -1


@dataclass(frozen=True, repr=False)
class _Verdicts:
    """On one variable, by layer and chart."""

    values: Floats
    times: Floats
    """When follow-up ended, which must agree too. It is negative for a patient who left, and 0 without follow-up."""

    @property
    def is_given(self) -> Mask:
        return ~np.isnan(self.values)

    def of_reviewer(self, rank: int) -> Ints:
        """Find the layer of each chart's first, second or later verdict. One that has too few gives its first."""
        is_given = self.is_given[:ADJUDICATOR]
        is_ranked = is_given & (is_given.cumsum(axis=0) == rank + 1)
        layers = np.where(is_ranked.any(axis=0), is_ranked.argmax(axis=0), is_given.argmax(axis=0))
        return np.where(is_given.any(axis=0), layers, _NOBODY)

    @property
    def differs(self) -> Mask:
        """Which verdicts are not that of their chart's first reviewer."""
        first = self.of_reviewer(0), np.arange(self.values.shape[1])
        return self.is_given & ((self.values != self.values[first]) | (self.times != self.times[first]))

    @property
    def is_disputed(self) -> Mask:
        return np.asarray(self.differs[:ADJUDICATOR].any(axis=0))

    @property
    def is_open(self) -> Mask:
        return self.is_disputed & ~self.is_given[ADJUDICATOR]

    def deciding(self, if_open: Ints | int) -> Ints:
        """Find the layer that settles each chart."""
        layers = np.where(self.is_open, if_open, self.of_reviewer(0))
        return np.where(self.is_given[ADJUDICATOR], len(self.values) - 1, layers)


def settled_labels(study: Study, ingested: Ingested) -> Manifest:
    """Turn a label table that holds readings into one with a row for each chart."""
    labels = ingested.labels
    assert labels is not None
    readings: Readings = labels.readings
    with open_records(ingested) as records:
        definitions = define(study, ingested.catalog, records.manifests, Findings())
        keys = filter(definitions.uses_label_table, map(definitions.key_of, study.from_charts))
        columns = {key: _columns_behind(definitions, key, readings) for key in keys}
        for own in columns.values():
            _complete_adjudications(readings, own)
        verdicts = _verdicts(definitions, records, readings, list(columns))
    readings.verdicts = {key: each.values for key, each in verdicts.items()}
    for key, each in verdicts.items():
        _warn_of_overruling(definitions.name(key), each, labels.findings)

    def settled(rank: int | None) -> Manifest:
        layers = {
            key: each.deciding(_NOBODY if rank is None else each.of_reviewer(rank)) for key, each in verdicts.items()
        }
        return _chosen(labels, readings, columns, layers)

    open_charts = {key: readings.patients[each.is_open].tolist() for key, each in verdicts.items()}
    if any(open_charts.values()):
        most = max(each.is_given[:, each.is_open].sum(axis=0).max(initial=0) for each in verdicts.values())
        readings.ways_to_settle = [settled(rank) for rank in range(most)]
    return settled(None).model_copy(update={"open_charts": open_charts})


def cohort_with(definitions: Definitions, records: Records, labels: Manifest, members: Ints) -> Cohort:
    """Look at some patients with another label table. What that finds is not reported."""
    other, ignored = Records([records.manifest, labels], records.small_tables, records.executor), Findings()
    redefined = define(definitions.study, definitions.catalog, other.manifests, ignored)
    return Cohort(redefined, other, ColumnStore(redefined, other, ignored), ignored, members)


def level_numbers(values: Floats, levels: list[str], known: list[str]) -> Floats:
    """Turn codes into `levels` into codes into `known`, which gains the levels that it lacks. Amounts stay."""
    if not levels:
        return values
    known += [level for level in levels if level not in known]
    lookup = np.array([*map(known.index, levels), np.nan])
    return lookup[np.nan_to_num(values, nan=-1).astype(np.intp)]


def _columns_behind(definitions: Definitions, key: str, readings: Readings) -> list[str]:
    names = {fold(definitions.name(each)) for each in definitions.lineage(key)}
    return [column for column in readings.cells if column in names]


def _complete_adjudications(readings: Readings, columns: list[str]) -> None:
    """Let an adjudicator fill in only what is in dispute, such as the date of an event that all saw."""
    is_filled = np.any([~np.isnan(readings.cells[column]) for column in columns], axis=0)
    for cells in (readings.cells[column] for column in columns):
        first = cells[is_filled[:ADJUDICATOR].argmax(axis=0), np.arange(cells.shape[1])]
        is_common = ((cells == first) | ~is_filled)[:ADJUDICATOR].all(axis=0)
        is_left_out = is_filled[ADJUDICATOR] & np.isnan(cells[ADJUDICATOR]) & is_common
        cells[ADJUDICATOR, is_left_out] = first[is_left_out]


def _verdicts(definitions: Definitions, records: Records, readings: Readings, keys: list[str]) -> dict[str, _Verdicts]:
    """Compute the variables from each layer of readings. One that cannot be had is a problem of the label table."""
    shape = readings.who.shape
    verdicts = {key: _Verdicts(np.full(shape, np.nan), np.zeros(shape)) for key in keys}
    levels: dict[str, list[str]] = {key: [] for key in keys}
    for layer in range(shape[0]):
        cells = {column: values[layer] for column, values in readings.cells.items()}
        is_read = np.any([np.zeros(shape[1], bool), *(~np.isnan(values) for values in cells.values())], axis=0)
        if not is_read.any():
            continue
        labels = readings.as_labels(records.manifests[-1], cells, np.full(shape[1], layer))
        cohort = cohort_with(definitions, records, labels, readings.patients[is_read])
        for key in keys:
            try:
                column = cohort.as_seen(key, cohort.store.get(key).take(cohort.members))
                verdicts[key].values[layer, is_read] = level_numbers(column.values, column.levels, levels[key])
                verdicts[key].times[layer, is_read] = _ends_of_follow_up(cohort, key)
            except Unusable:
                records.manifests[-1].findings.add(*cohort.findings.problems)
    return verdicts


def _ends_of_follow_up(cohort: Cohort, key: str) -> Floats:
    ends = np.zeros(len(cohort))
    for follow_up in filter(None, map(cohort.store.follow_up, cohort.definitions.followed(key))):
        last_seen, known_on = follow_up.last_seen[cohort.members], follow_up.known_on[cohort.members]
        ends += np.where(last_seen < known_on, -1 - np.abs(last_seen), known_on)
    return ends


def _chosen(labels: Manifest, readings: Readings, columns: dict[str, list[str]], layers: dict[str, Ints]) -> Manifest:
    """Take each variable's columns from the layer that settles it. Any other column takes its first entry."""
    charts, cells = np.arange(len(readings.patients)), {}
    for column, values in readings.cells.items():
        deciding = [layers[key] for key, own in columns.items() if column in own]
        layer = np.max(deciding, axis=0) if deciding else np.isnan(values).argmin(axis=0)
        cells[column] = np.where(layer == _NOBODY, np.nan, values[layer, charts])
    return readings.as_labels(labels, cells, np.max([(readings.who >= 0).argmax(axis=0), *layers.values()], axis=0))


def _warn_of_overruling(name: str, verdicts: _Verdicts, findings: Findings) -> None:
    was_agreed = (verdicts.of_reviewer(0) != _NOBODY) & ~verdicts.is_disputed
    if count := np.count_nonzero(was_agreed & verdicts.differs[ADJUDICATOR]):
        text = (
            f"On {name!r}, the adjudicator overrules the reviewers in {COUNT} charts that were not in dispute. The "
            "adjudicator's reading counts."
        )
        findings.warn("reviewers", name, text, count)
