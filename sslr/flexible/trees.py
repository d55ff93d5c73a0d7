"""Boosted trees: as a source of corners, and out of fold for whatever the terms leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import lightgbm
import numpy as np

from sslr.arrays import Floats, Ints
from sslr.data.splits import FOLDS
from sslr.flexible.terms import Corner

_PARAMETERS = {
    "objective": "regression",
    "verbosity": -1,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "min_data_in_leaf": 20,
    "max_bin": 63,
    "feature_pre_filter": False,
}
_FOR_CORNERS = _PARAMETERS | {"num_leaves": 8, "max_depth": 4, "learning_rate": 0.3}
_FOR_THE_REST = _PARAMETERS | {"num_leaves": 8, "max_depth": 4, "learning_rate": 0.05, "feature_fraction": 0.5}
TREES_FOR_CORNERS = 15
MOST_TREES, PATIENCE = 300, 15


def corners(table: Floats, columns: Sequence[int], residuals: Floats) -> list[Corner]:
    """List the nodes of a few trees for each residual. `table` holds these `columns`."""
    data = lightgbm.Dataset(table, params=_PARAMETERS, free_raw_data=False)
    found: dict[Corner, None] = {}
    for residual in residuals.T:
        model = lightgbm.train(_FOR_CORNERS, data.set_label(residual), TREES_FOR_CORNERS)
        for tree in model.dump_model()["tree_info"]:
            found |= dict.fromkeys(_nodes(tree["tree_structure"], columns, {}))
    return list(found)


def _nodes(node: dict[str, Any], columns: Sequence[int], ranges: dict[int, tuple[float, float]]) -> Iterator[Corner]:
    if ranges:
        yield Corner(tuple(sorted(ranges)), tuple(ranges[column] for column in sorted(ranges)))
    if "split_feature" in node:
        column, cut = columns[node["split_feature"]], node["threshold"]
        low, high = ranges.get(column, (-np.inf, np.inf))
        yield from _nodes(node["left_child"], columns, ranges | {column: (low, cut)})
        yield from _nodes(node["right_child"], columns, ranges | {column: (cut, high)})


@dataclass(frozen=True)
class Trees:
    """A model for each fold, fitted to the others. A row's own value of the target must not enter its control."""

    inputs: tuple[int, ...] = field(repr=False)
    models: tuple[str, ...] = field(repr=False)

    @staticmethod
    def of(table: Floats, columns: Sequence[int], target: Floats, folds: Ints) -> "Trees":
        """Add trees for as long as held-out error falls. `table` holds these `columns`."""
        found = lightgbm.cv(
            _FOR_THE_REST,
            lightgbm.Dataset(table, target, params=_PARAMETERS),
            MOST_TREES,
            folds=[(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(FOLDS)],
            callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
            return_cvbooster=True,
        )
        boosters: Any = found["cvbooster"]
        return Trees(tuple(columns), tuple(model.model_to_string() for model in boosters.boosters))

    def predictions(self, table: Floats, folds: Ints) -> Floats:
        """Predict each row by its fold's model. `table` holds the `inputs`."""
        values = np.zeros(len(table))
        for fold, text in enumerate(self.models):
            if (folds == fold).any():
                values[folds == fold] = lightgbm.Booster(model_str=text).predict(table[folds == fold], num_threads=1)
        return values
