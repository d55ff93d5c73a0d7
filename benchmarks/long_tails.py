"""Coverage where the exposure is skewed and the outcome flattens in its tail, and how often that is warned of."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import sslr
from benchmarks.common import over_draws, table
from benchmarks.sizes import some
from benchmarks.sound_columns import SOUND_COLUMNS
from sslr.diagnostics.stability import check_influence
from tasks.validate.long_tail import has_long_tail

PATIENTS, LABELS, CONTROLS, DRAWS = 5000, 300, 20, 500
SLOPE = 0.4


def _one_draw(sigma: float, seed: int) -> list[bool]:
    """The exposure is lognormal. One outcome is linear in its logarithm, and one in the exposure itself."""
    rng = np.random.default_rng([16, seed])
    w, normal = rng.standard_normal((PATIENTS, CONTROLS)), rng.standard_normal(PATIENTS)
    z, variance = np.exp(sigma * normal), np.exp(sigma**2) * np.expm1(sigma**2)
    rest = np.where(np.arange(PATIENTS) < LABELS, w[:, 0] + rng.standard_normal(PATIENTS), np.nan)
    straight_slope, flattening = SLOPE / np.sqrt(variance), SLOPE * normal + rest
    fits = [
        (sslr.fit(straight_slope * z + rest, z, w), straight_slope),
        (sslr.fit(flattening, z, w), SLOPE * sigma * np.exp(sigma**2 / 2) / variance),
        (sslr.fit(flattening, np.log(z), w), SLOPE / sigma),
    ]
    covered = [result.conf_int()[0] <= theta <= result.conf_int()[1] for result, theta in fits]
    is_dominated, is_long = check_influence(fits[1][0]).fired, has_long_tail(z)
    return [*covered, is_dominated, is_long, not (covered[1] or is_dominated or is_long)]


def coverage() -> Iterator[str]:
    rows = []
    for sigma in some((0.5, 0.75, 1.0, 1.5)):
        rows.append([sigma, *(100 * over_draws(partial(_one_draw, sigma), range(DRAWS)).mean(axis=0)).round(1)])
    header = ["σ", "Straight, %", "Flattening, %", "With its logarithm, %", "`influence`, %", "`long-tail`, %"]
    yield table([*header, "Missed unwarned, %"], rows)
    random = np.random.default_rng(16)
    rows = []
    for name, draw in SOUND_COLUMNS.items():
        warned = [[has_long_tail(draw(random, size)) for _ in some(range(1000))] for size in (300, PATIENTS)]
        rows.append([name, *(100 * np.mean(warned, axis=1)).round(1)])
    yield table(["Column", "300 rows, %", f"{PATIENTS:,} rows, %"], rows)
