"""Warns of implausible values, unless the study's range for the column allows them."""

from collections.abc import Iterator

import numpy as np

from schemas.findings import Findings
from schemas.notices import listed
from schemas.study.variables import ColumnRule
from tasks.storage.duckdb_session import fetch
from tasks.variables.bucket_queries import BucketQuery, merged
from tasks.variables.events import Events
from tasks.variables.implausible import EXACT_AT_EACH_END, Suspects, ValueCounts, spelled, suspects_among_numbers

_SAMPLE_OF_A_CODE = 2_000


def not_vouched_for(found: Suspects, seen: ValueCounts, rule: ColumnRule) -> Suspects:
    """Keep the suspects that the column's rule does not vouch for.

    A stated limit vouches for the values on its side. Those beyond it are problems already.
    """
    middle = seen.quantiles(0.5)[0] if len(seen.values) else 0

    def doubtful(values: list[float]) -> list[float]:
        limits = [rule.max if value > max(middle, 0) else rule.min for value in values]
        return [value for value, limit in zip(values, limits, strict=True) if limit is None and rule.allowed is None]

    return Suspects(codes=doubtful(found.codes), piles=doubtful(found.piles), outliers=doubtful(found.outliers))


def warn_of_suspects(found: Suspects, place: str, subject: str, findings: Findings, is_date: bool = False) -> bool:
    """Warn of each kind of suspect, and tell whether there were any.

    Only codes are named: the other values may be patients'.
    """
    if found.codes:
        codes = " and ".join(spelled(code, is_date) for code in sorted(found.codes))
        text = f"{place} holds {codes}, unlike its other values. If that means unknown, list it under `missing`."
        findings.warn("placeholder", subject, text)
    find = (
        "Sort by it to find them." if is_date else "Set `min` and `max` under `columns` to find them, or to allow them."
    )
    if found.piles:
        findings.warn("placeholder", subject, f"{place} has a pile of equal values far from its others. {find}")
    if found.outliers:
        findings.warn(
            "outlier", subject, f"{place} has lone values so far from its others that they dominate it. {find}"
        )
    return bool(found.codes or found.piles or found.outliers)


def warn_of_event_values(events: Events, names: dict[int, str], findings: Findings) -> bool:
    """Warn of suspect values of the codes whose numbers are in `names`, and tell whether there were any.

    One warning of each kind covers the table.
    """
    found = []
    for code, seen in _value_counts(events, list(names)):
        suspects = suspects_among_numbers(seen, is_central=False)
        found.append((names[code], not_vouched_for(suspects, seen, events.value_rule)))
    warned = False
    for kind in ("codes", "piles", "outliers"):
        affected = {name: getattr(suspects, kind) for name, suspects in found if getattr(suspects, kind)}
        if affected:
            together = Suspects(**{kind: sorted({value for values in affected.values() for value in values})[:8]})
            place = f"In {events.name}, the value of {listed(affected)}"
            warned |= warn_of_suspects(together, place, events.name, findings)
    return warned


def count_dates(events: Events) -> ValueCounts:
    """Count an event table's events on each day."""
    found = fetch(events.connection, f"FROM records.days_{events.stored.number} ORDER BY day")
    return ValueCounts(found["day"].to_numpy(), found["events"].to_numpy().astype(float))


def _value_counts(events: Events, codes: list[int]) -> Iterator[tuple[int, ValueCounts]]:
    """Count each code's values from a sample of its patients, and its extreme values."""
    if not codes:
        return
    ends = EXACT_AT_EACH_END
    of_buckets = events.query(
        f"SELECT code, count(*) AS size, min(value, {ends}) AS lowest, max(value, {ends}) AS highest FROM events "
        "WHERE isfinite(value) AND code IN (SELECT unnest($1::INTEGER[])) GROUP BY code",
        [codes],
    )
    sizes = merged(
        of_buckets,
        f"SELECT code, sum(size)::BIGINT // {_SAMPLE_OF_A_CODE} + 1 AS step, "
        f"list_sort(flatten(list(lowest)))[:{ends}] AS lowest, "
        f"list_reverse_sort(flatten(list(highest)))[:{ends}] AS highest FROM found GROUP BY code",
    )
    sampled = BucketQuery(
        "SELECT code, value FROM events JOIN steps USING (code) WHERE isfinite(value) AND patient % step = 0",
        tables={"steps": sizes.select(["code", "step"])},
    ).over(events.stored, events.executor)
    events.connection.register("sizes", sizes)
    events.connection.register("sampled", sampled)
    found = fetch(
        events.connection,
        "FROM sizes LEFT JOIN (SELECT code, list(value) AS sample FROM sampled GROUP BY code) USING (code) "
        "ORDER BY code",
    )
    for row in found.to_pylist():
        sample, lowest, highest = (np.array(row[name] or [], float) for name in ("sample", "lowest", "highest"))
        if row["step"] == 1:
            yield row["code"], ValueCounts.of(sample)
            continue
        low, high = lowest.max(), highest.min()
        exact = np.concatenate([lowest, highest])
        yield (
            row["code"],
            ValueCounts.of_sample(np.sort(sample[(sample >= low) & (sample <= high)]), row["step"], exact),
        )
