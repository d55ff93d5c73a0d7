"""Opens what a release wrote, and holds today's numbers against it."""

import tarfile

import pytest

# The report's tables that hold estimates or counts.
NUMBERS = (
    *("cohort", "subgroups", "results", "labeled_only", "diagnostics", "sensitivity", "masking", "balance"),
    *("agreement", "contributions", "progress", "table_one", "groups", "comparisons"),
)


def unpack(path, folder):
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return folder


def numbers_in(value, place):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(inner, f"{place}.{key}")
    elif isinstance(value, int | float):
        yield place, value


def assert_released_numbers(report, released):
    """Later releases may add numbers, and reword sentences."""
    found, expected = (
        dict(pair for table in NUMBERS for pair in numbers_in(each[table], table)) for each in (report, released)
    )
    assert "results.0.estimate" in expected
    assert {place: found.get(place) for place in expected} == pytest.approx(expected, rel=1e-10, abs=1e-12)
