"""Turns the arguments of `sslr.fit` into checked rows."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Ints, Keys, Mask
from sslr.data.columns import Columns
from sslr.data.reviewed import Reviewed
from sslr.data.rows import Rows
from sslr.data.sampling import MAX_SURROGATE_LEVELS, MIN_STRATUM_LABELS, Sampling
from sslr.errors import InputError

_IF_FROM_CHARTS = "If only the reviewed charts give it, pass `reviewed`. Otherwise drop those rows."
_IF_A_REVIEWED_CONTROL = (
    "If only the reviewed charts give it, pass it in `reviewed_controls`. Otherwise impute or drop those rows."
)


@dataclass(frozen=True, repr=False)
class Inputs:
    y: Floats
    labeled: Mask
    rows: Rows
    columns: Columns
    sampling: Sampling | None
    reviewed: Reviewed | None


def read_inputs(
    y: Any,
    exposure: Any,
    controls: Any,
    clusters: Any = None,
    surrogates: Any = None,
    strata: Any = None,
    probabilities: Any = None,
    reviewed: Any = None,
    reviewed_controls: Any = None,
) -> Inputs:
    """Check the arguments of `sslr.fit`, and lay them out as rows."""
    outcome, z = _vector(y, "y"), _vector(exposure, "exposure")
    w = np.empty((len(z), 0)) if controls is None else _matrix(controls)
    labeled = _labeled_rows(outcome, reviewed, reviewed_controls)
    optional: dict[str, Any] = {
        "clusters": None if clusters is None else _cluster_codes(clusters),
        "surrogates": None if surrogates is None else _surrogate_columns(surrogates, ~labeled),
        "strata": None if strata is None else _stratum_codes(strata),
        "probabilities": None if probabilities is None else _vector(probabilities, "probabilities"),
        "reviewed": None if reviewed is None else labeled,
        "reviewed_controls": None if reviewed_controls is None else _dense(_matrix(reviewed_controls)),
    }
    lengths = {"y": len(outcome), "exposure": len(z), "controls": w.shape[0]}
    lengths |= {name: len(values) for name, values in optional.items() if values is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The lengths do not match: {listed} rows. Give unlabeled rows NaN in y.")
    _require_same_index(y, exposure, controls, clusters, surrogates, strata, probabilities, reviewed, reviewed_controls)
    if np.isinf(outcome).any():
        raise InputError("y holds infinite values. Correct them, or use NaN to mark a row as unlabeled.")
    _require_finite_controls(w, getattr(controls, "columns", None))
    from_charts = optional["reviewed_controls"] if reviewed_controls is not None else np.empty((len(z), 0))
    if reviewed is None:
        _require_finite(z, "The exposure", _IF_FROM_CHARTS)
    else:
        _require_whole_charts(labeled, y=outcome, exposure=z, reviewed_controls=from_charts)
    has_exposure = not np.isnan(z).any()
    charts = None
    if not has_exposure or from_charts.shape[1]:
        charts = Reviewed(None if has_exposure else z[labeled], from_charts[labeled])
    has_outcome = charts is not None and not np.isnan(outcome).any()
    known = {"exposure": z if has_exposure else None, "outcome": outcome if has_outcome else None}
    rows, columns = _laid_out(w, optional["surrogates"], optional["clusters"], **known)
    sampling = _sampling(optional["strata"], optional["probabilities"], labeled)
    return Inputs(outcome, labeled, rows, columns, sampling, charts)


def _labeled_rows(outcome: Floats, reviewed: Any, reviewed_controls: Any) -> Mask:
    if reviewed is not None:
        marks = _vector(reviewed, "reviewed")
        if not np.isin(marks, (0, 1)).all():
            raise InputError("reviewed must be true or false for each row, and not a list of the reviewed rows.")
        return marks == 1
    if reviewed_controls is not None:
        raise InputError("reviewed_controls needs `reviewed`, which is true for each row whose chart was reviewed.")
    return ~np.isnan(outcome)


def _require_whole_charts(labeled: Mask, **variables: Floats) -> None:
    for name, values in variables.items():
        if np.isinf(values).any():
            raise InputError(f"{name} holds infinite values. Correct or drop those rows.")
        if np.isnan(values[labeled]).any():
            raise InputError(
                f"{name} is missing (NaN) in rows where `reviewed` is true. If charts were left incomplete at random, "
                "make `reviewed` false for them."
            )


def _laid_out(
    controls: Any, surrogates: Floats | None, clusters: Keys | None, exposure: Floats | None, outcome: Floats | None
) -> tuple[Rows, Columns]:
    """Lay out what everyone has. The exposure keeps its column even if only the charts give it."""
    count = controls.shape[0]
    front = np.zeros((count, 1)) if exposure is None else exposure[:, None]
    if outcome is not None:
        front = np.column_stack([front, outcome])
    first_surrogate = front.shape[1]
    if surrogates is not None:
        front = np.column_stack([front, surrogates])
    keys = np.arange(count, dtype=np.uint64)
    if sp.issparse(controls):
        rows = Rows(front, controls if controls.shape[1] else None, keys, clusters)
    else:
        rows = Rows(np.column_stack([front, controls]), None, keys, clusters)
    return rows, Columns(
        exposure=None if exposure is None else 0,
        outcome=None if outcome is None else 1,
        surrogates=range(first_surrogate, front.shape[1]),
        controls=range(front.shape[1], rows.width),
    )


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix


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


def _require_finite(values: Floats, name: str, remedy: str = "") -> None:
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values. Correct or drop those rows.")
    if np.isnan(values).any():
        raise InputError(f"{name} holds missing values (NaN). {remedy}")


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
    _require_finite(
        values,
        f"The control in column {column}" if names is None else f"The control {names[column]!r}",
        _IF_A_REVIEWED_CONTROL,
    )


def _require_same_index(*arguments: Any) -> None:
    indexes = [argument.index for argument in arguments if _is_pandas(argument)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError(
            "The pandas inputs have different indexes, so their rows may not belong together. "
            "Align them, or pass arrays to match rows by position."
        )


def _cluster_codes(clusters: Any) -> Keys:
    import pandas as pd  # Only some arguments need it.

    values = np.asarray(clusters, dtype=object)
    if values.ndim != 1:
        raise InputError(f"clusters must be one column, but its shape is {values.shape}.")
    codes = pd.factorize(values)[0]
    if (codes < 0).any():
        raise InputError("clusters holds missing values. Give every row a cluster.")
    return codes.astype(np.uint64)


def _table(values: Any, name: str) -> Any:
    """Turn one column or several, of any type, into a DataFrame."""
    import pandas as pd

    if sp.issparse(values):
        values = values.toarray()
    try:
        table = pd.DataFrame(values).infer_objects()
    except (TypeError, ValueError):
        table = None  # Its message may quote a value.
    if table is None or not table.shape[1]:
        raise InputError(f"{name} must be one column, or a table with a row for each patient.")
    return table


def _surrogate_columns(surrogates: Any, unlabeled: Mask) -> Floats:
    """Encode the surrogates: a category as dummies, and a missing number as the mean and an indicator."""
    columns = []
    for name, column in _table(surrogates, "surrogates").items():
        missing = column.isna().to_numpy()
        if len(missing) == len(unlabeled) and unlabeled.any() and missing[unlabeled].all() and not missing.all():
            raise InputError(f"The surrogate {name!r} is missing in every unlabeled row. Give it for them too.")
        if column.dtype.kind == "O" and column.dtype.name != "category":
            column = column.convert_dtypes()
        if column.dtype.kind in "OUS":
            codes, levels = column.factorize()
            if len(levels) > MAX_SURROGATE_LEVELS:
                raise InputError(
                    f"The surrogate {name!r} has more than {MAX_SURROGATE_LEVELS} levels. Group them, or give numbers."
                )
            columns += [codes == code for code in range(1, len(levels))]
        else:
            values = _numbers(column, f"The surrogate {name!r}")
            _require_finite(values[~missing], f"The surrogate {name!r}")
            columns.append(np.where(missing, 0.0 if missing.all() else values[~missing].mean(), values))
        if missing.any() or not columns:
            columns.append(missing)
    return np.column_stack(columns).astype(float)


def _stratum_codes(strata: Any) -> Ints:
    """Give each combination of values a code. A missing value counts as a value."""
    codes = [column.factorize()[0] for _, column in _table(strata, "strata").items()]
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def _sampling(strata: Ints | None, probabilities: Floats | None, labeled: Mask) -> Sampling | None:
    if strata is not None and probabilities is not None:
        raise InputError("Give strata or probabilities, not both.")
    if strata is not None:
        sampling = Sampling.stratified(strata, labeled)
        if (thin := sampling.in_thin_strata()).any():
            raise InputError(
                f"Each stratum needs at least {MIN_STRATUM_LABELS} labeled rows, and that of row {thin.argmax()} has "
                "fewer. Label more of it, or merge it with a stratum that was drawn at a like rate."
            )
        return sampling
    if probabilities is None:
        return None
    if (outside := ~((probabilities > 0) & (probabilities <= 1))).any():
        raise InputError(
            f"probabilities must lie above 0 and at most 1, and that of row {outside.argmax()} does not. Give each "
            "row's chance of being labeled, not its weight, and leave out rows that had no chance."
        )
    if labeled.all() and (probabilities < 1).any():
        raise InputError("Every row is labeled, though some probabilities are below 1. Add the unlabeled rows too.")
    return Sampling(probabilities)
