"""Columns with no fault, of the shapes that health records have."""

import numpy as np

SOUND_COLUMNS = {
    "normal": lambda random, rows: random.normal(75, 14, rows).round(1),
    "signed": lambda random, rows: random.normal(0, 3, rows).round(2),
    "skewed": lambda random, rows: random.lognormal(1, 1, rows).round(1) + 0.1,
    "costs": lambda random, rows: (random.lognormal(7, 1.5, rows) * (random.random(rows) < 0.6)).round(),
    "long tails": lambda random, rows: random.standard_t(3, rows),
    "age": lambda random, rows: random.integers(18, 91, rows).astype(float),
    "saturation": lambda random, rows: 100.0 - random.poisson(2.5, rows),
    "pulse": lambda random, rows: 4 * (random.normal(78, 14, rows) / 4).round(),
    "counts": lambda random, rows: random.poisson(2, rows).astype(float),
    "rare counts": lambda random, rows: random.negative_binomial(0.3, 0.4, rows).astype(float),
    "scale": lambda random, rows: random.integers(1, 6, rows).astype(float),
    "centred scale": lambda random, rows: random.choice(np.arange(-2.0, 3), rows, p=[0.05, 0.15, 0.4, 0.3, 0.1]),
    "doses": lambda random, rows: random.choice([0.0, 5, 10, 20, 40, 80], rows),
    "yes or no": lambda random, rows: 1.0 * (random.random(rows) < 0.2),
}
