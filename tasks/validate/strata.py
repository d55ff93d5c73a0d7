"""Finds columns of strata that were cut from a surrogate or from the outcome. Adjusting for one adjusts for that."""

from contextlib import suppress

import numpy as np

from schemas.findings import Unusable
from schemas.limits import MAX_STRATA
from schemas.roles import Role
from sslr.arrays import Floats, Ints
from tasks.sources.parsing.columns import Column
from tasks.variables.cohort import Cohort

# Of the patients on the smaller side of a cut, this share may lie in a stratum of the other side.
_STRAYS = 0.02
_FEWEST_ON_A_SIDE = 20
_MOST_ROWS = 20_000


def cut_from(cohort: Cohort, key: str) -> str | None:
    """Name the surrogate, or the outcome that everyone has, from which this column of `sampling` was cut."""
    definitions, study = cohort.definitions, cohort.study
    if key not in map(definitions.key_of, study.sampling_columns):
        return None
    for variable in study.variables:
        if (
            variable.role is not Role.SURROGATE
            and definitions.key_of(variable.written) not in cohort.outcomes_in_records
        ):
            continue
        with suppress(Unusable):
            if has_a_cut(cohort.column(key), cohort.column(variable.written)):
                return definitions.name(definitions.key_of(variable.written))
    return None


def has_a_cut(strata: Column, source: Column) -> bool:
    """Tell whether the source has a value, or a level, such that each stratum lies wholly on one side of it."""
    step = len(strata.values) // _MOST_ROWS + 1
    codes, values = np.unique(strata.values[::step], return_inverse=True)[1], source.values[::step]
    orders = [1.0 * (values == code) for code in range(len(source.levels))] or [values]
    return codes.max() < MAX_STRATA and any(_is_cut(codes, each) for each in orders)


def _is_cut(strata: Ints, values: Floats) -> bool:
    known = ~np.isnan(values)
    strata, values = strata[known], values[known]
    sizes = np.bincount(strata)
    # With few patients in each, strata lie on one side by chance.
    if not len(values) or np.median(sizes[strata]) < _FEWEST_ON_A_SIDE:
        return False
    highest = np.full(len(sizes), -np.inf)
    np.maximum.at(highest, strata, values)
    for cut in np.unique([*highest[sizes > 0], values.min()]):
        above = np.bincount(strata, values > cut)
        smaller_side = min(above.sum(), len(values) - above.sum())
        if smaller_side >= _FEWEST_ON_A_SIDE and np.minimum(above, sizes - above).sum() <= _STRAYS * smaller_side:
            return True
    return False
