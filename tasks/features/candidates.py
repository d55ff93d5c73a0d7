"""The task that turns a bucket of events into every feature that they might make, and summarises those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sslr.arrays import Floats, Ints, Mask
from tasks.storage.exchange import Dealt, deal
from tasks.storage.shards.writing import shard_of
from tasks.storage.workspace import Span, Workspace
from tasks.variables.bucket_queries import BucketQuery, query_bucket


@dataclass(frozen=True)
class CandidatePlan:
    """A candidate is a group of codes and a summary of it, numbered in that order."""

    query: BucketQuery
    """Gives `position` in the cohort, `grouped` for the group, `events`, and a column for each summary."""
    is_value: Mask
    """For each summary, whether it is a value, as against a presence or a count."""
    members: int
    shards: int


@dataclass(frozen=True)
class CandidateSummary:
    """Of the candidates that some patient in a bucket has."""

    candidates: Ints
    patients: Ints
    lowest: Floats
    highest: Floats
    sums: Floats
    """Of the values, each as two doubles that together hold twice the digits."""
    events: int
    """How many fell into a window."""
    entries: Dealt
    """`position`, `candidate` and `value`, dealt to the shards."""


def summarise_bucket(
    plan: CandidatePlan, events: Span, patients: pa.Table, workspace: Workspace, name: str
) -> CandidateSummary:
    """Compute the candidates of one bucket's patients, and keep them until the common ones are known."""
    found = query_bucket(plan.query, events, patients)
    count = len(plan.is_value)
    positions, groups = found["position"].to_numpy(), found["grouped"].to_numpy()
    pieces = []
    for number in range(count):
        summary = found[f"summary_{number}"].to_numpy()
        known = np.flatnonzero(~np.isnan(summary))
        pieces.append((positions.take(known), groups.take(known) * count + number, summary.take(known)))
    positions, candidates, values = map(np.concatenate, zip(*pieces, strict=True))

    carriers = np.bincount(candidates)
    lowest, highest = np.full(len(carriers), np.inf), np.full(len(carriers), -np.inf)
    np.minimum.at(lowest, candidates, values)
    np.maximum.at(highest, candidates, values)
    sums = np.zeros((len(carriers), 2))
    for (_, own_candidates, own_values), is_value in zip(pieces, plan.is_value, strict=True):
        if is_value:
            _put_long_sums(own_candidates, own_values, sums)
    present = np.flatnonzero(carriers)
    entries = pa.table({"position": positions, "candidate": candidates, "value": values})
    shards = shard_of(positions, plan.members, plan.shards)
    return CandidateSummary(
        candidates=present,
        patients=carriers[present],
        lowest=lowest[present],
        highest=highest[present],
        sums=sums[present],
        events=int(found["events"].to_numpy().sum()),
        entries=deal(entries, shards, plan.shards, workspace, name),
    )


def total_sums(summaries: Sequence[CandidateSummary], wanted: Ints) -> Floats:
    """Add up the buckets' sums of these candidates. With so many digits, the total is the same for any buckets."""
    parts = np.zeros((len(wanted), len(summaries), 2))
    for number, summary in enumerate(summaries):
        _, in_wanted, in_summary = np.intersect1d(wanted, summary.candidates, assume_unique=True, return_indices=True)
        parts[in_wanted, number] = summary.sums[in_summary]
    return np.array([math.fsum(own.ravel()) for own in parts])


def _put_long_sums(candidates: Ints, values: Floats, sums: Floats) -> None:
    order = np.argsort(candidates)
    distinct, starts = np.unique(candidates[order], return_index=True)
    for candidate, own in zip(distinct, np.split(values[order], starts[1:]), strict=False):
        terms = own.tolist()
        rounded = math.fsum(terms)
        sums[candidate] = rounded, math.fsum([*terms, -rounded])
