"""Turns the arguments of `sslr.fit` into checked rows."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Keys
from sslr.data.rows import Rows
from sslr.errors import InputError


def read_inputs(y: Any, exposure: Any, controls: Any, clusters: Any = None) -> tuple[Floats, Rows]:
    """The outcome, with NaN for unlabeled rows, and all rows with the exposure first."""
    outcome, z = _vector(y, "y"), _vector(exposure, "exposure")
    w = np.empty((len(z), 0)) if controls is None else _matrix(controls)
    codes = None if clusters is None else _cluster_codes(clusters)
    lengths = {"y": len(outcome), "exposure": len(z), "controls": w.shape[0]}
    if codes is not None:
        lengths["clusters"] = len(codes)
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The lengths do not match: {listed} rows. Give unlabeled rows NaN in y.")
    _require_same_index(y, exposure, controls, clusters)
    if np.isinf(outcome).any():
        raise InputError("y holds infinite values. Correct them, or use NaN to mark a row as unlabeled.")
    _require_finite(z, "The exposure")
    _require_finite_controls(w, getattr(controls, "columns", None))
    keys = np.arange(len(z), dtype=np.uint64)
    if sp.issparse(w):
        return outcome, Rows(z[:, None], w if w.shape[1] else None, keys, codes)
    return outcome, Rows(np.column_stack([z, w]), None, keys, codes)


def _is_pandas(values: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.Series | pandas.DataFrame)


def _numbers(values: Any, name: str) -> Floats:
    if sp.issparse(values):
        values = values.toarray()
    kinds = {getattr(dtype, "kind", "O") for dtype in np.ravel(np.array(getattr(values, "dtypes", []), object))}
    try:
        if not _is_pandas(values):
            values = values if np.ma.isMaskedArray(values) else np.asarray(values)
            kinds = {values.dtype.kind}
        if not kinds & set("cmMUS"):
            if _is_pandas(values):
                return values.to_numpy(dtype=np.float64, na_value=np.nan)
            return np.ma.filled(values.astype(np.float64, copy=False), np.nan)
    except (TypeError, ValueError):
        pass  # NumPy's message would quote a patient's value.
    raise InputError(f"{name} must hold real numbers. Code text and dates as numbers or dummies first.")


def _vector(values: Any, name: str) -> Floats:
    numbers = _numbers(values, name)
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1:
        raise InputError(f"{name} must be one column, but its shape is {numbers.shape}.")
    return numbers


def _matrix(controls: Any) -> Any:
    if sp.issparse(controls) and controls.ndim == 2 and controls.dtype.kind != "c":
        matrix = sp.csr_array(controls, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        return matrix
    if _is_pandas(controls) and controls.ndim == 2:
        for position, (name, dtype) in enumerate(controls.dtypes.items()):
            if dtype.name == "category":
                raise InputError(f"The control {name!r} is categorical. Code it with pandas.get_dummies first.")
            if dtype.kind not in "biuf":
                _numbers(controls.iloc[:, position], f"The control {name!r}")
    numbers = _numbers(controls, "controls")
    if numbers.ndim not in (1, 2):
        raise InputError(f"controls must be a table of rows and columns, but its shape is {numbers.shape}.")
    return numbers[:, None] if numbers.ndim == 1 else numbers


def _require_finite(values: Floats, name: str) -> None:
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values. Correct or drop those rows.")
    if np.isnan(values).any():
        raise InputError(f"{name} holds missing values (NaN). Only y may; impute or drop those rows.")


def _require_finite_controls(controls: Any, names: Any) -> None:
    finite = np.isfinite(controls.data if sp.issparse(controls) else controls)
    if finite.all():
        return
    if sp.issparse(controls):
        column = int(controls.indices[~finite].min())
        values = controls[:, [column]].data
    else:
        column = int(finite.all(axis=0).argmin())
        values = controls[:, column]
    _require_finite(values, f"The control in column {column}" if names is None else f"The control {names[column]!r}")


def _require_same_index(*arguments: Any) -> None:
    indexes = [argument.index for argument in arguments if _is_pandas(argument)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError(
            "The pandas inputs have different indexes, so their rows may not belong together. "
            "Align them, or pass arrays to match rows by position."
        )


def _cluster_codes(clusters: Any) -> Keys:
    import pandas as pd  # Only this argument needs it.

    values = np.asarray(clusters, dtype=object)
    if values.ndim != 1:
        raise InputError(f"clusters must be one column, but its shape is {values.shape}.")
    codes = pd.factorize(values)[0]
    if (codes < 0).any():
        raise InputError("clusters holds missing values. Give every row a cluster.")
    return codes.astype(np.uint64)
