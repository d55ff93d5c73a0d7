"""Large inputs with a planted coefficient, for the scale benchmarks.

Each function writes its data and a study into a folder, a block at a time, and returns the study's path and θ.
`rows` counts all patients, of whom `labeled` have an outcome.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from benchmarks.sizes import sized

THETA = 0.4
LABELED = sized(2_000, 200)
CONFOUNDERS = 10
BLOCK_CELLS = 25_000_000
TINY_SHAPE = 1_000, 12


def write_dense(
    folder: Path, rows: int = 1_002_000, controls: int = 500, labeled: int = LABELED, seed: int = 0
) -> tuple[Path, float]:
    """One Parquet file of doubles."""
    rows, controls = sized((rows, controls), TINY_SHAPE)
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    is_labeled = random.permutation(rows) < labeled
    names = [f"w{number:04d}" for number in range(controls)]
    schema = pa.schema({"id": pa.int64()} | dict.fromkeys(["y", "z", *names], pa.float64()))
    step = max(1, BLOCK_CELLS // controls)
    with pq.ParquetWriter(folder / "patients.parquet", schema, use_dictionary=False) as writer:
        for start in range(0, rows, step):
            ids = np.arange(start, min(start + step, rows))
            columns = random.standard_normal((controls, len(ids)))
            outcome, exposure = _plant(random, 0.3 * columns[:CONFOUNDERS].sum(axis=0), is_labeled[ids])
            writer.write_table(pa.table([ids, outcome, exposure, *columns], schema=schema))
    return _write_study(folder, name="dense", data="patients.parquet"), THETA


def write_wide(folder: Path, rows: int = 100_000, labeled: int = LABELED, seed: int = 0) -> tuple[Path, float]:
    """5,000 dense controls."""
    write_dense(folder, rows, 5_000, labeled, seed)
    return _write_study(folder, name="wide", data="patients.parquet"), THETA


def write_events(
    folder: Path,
    rows: int = 1_000_000,
    labeled: int = LABELED,
    seed: int = 0,
    codes: int = 2_000,
    events_per_patient: int = 30,
    windows: tuple[int, ...] = (365, 30),
) -> tuple[Path, float]:
    """Patients, a separate table of labels, and events over the year before each index date.

    Code frequencies fall off as in real records, and events are not in the order of the patients.
    """
    rows, codes = sized((rows, codes), TINY_SHAPE)
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    index_dates = np.datetime64("2020-01-01") + random.integers(0, 1000, rows)
    frequencies = 1 / (np.arange(codes) + 20)
    names = pa.array([f"C{number:04d}" for number in range(codes)])
    has_confounder = np.zeros((rows, CONFOUNDERS), bool)
    schema = pa.schema({"id": pa.int64(), "date": pa.date32(), "code": pa.string()})
    with pq.ParquetWriter(folder / "events.parquet", schema) as writer:
        for _ in range(events_per_patient):
            ids, drawn = random.integers(0, rows, rows), random.choice(codes, rows, p=frequencies / frequencies.sum())
            has_confounder[ids[drawn < CONFOUNDERS], drawn[drawn < CONFOUNDERS]] = True
            dates = index_dates[ids] - random.integers(1, 366, rows)
            writer.write_table(pa.table([ids, dates, names.take(drawn)], schema=schema))
    is_labeled = random.permutation(rows) < labeled
    outcome, exposure = _plant(random, 0.6 * has_confounder.sum(axis=1), is_labeled)
    patients = {"id": np.arange(rows), "index_date": index_dates, "z": exposure, "age": random.uniform(18, 90, rows)}
    pq.write_table(pa.table(patients), folder / "patients.parquet")
    pq.write_table(pa.table({"id": np.arange(rows), "y": outcome}).filter(is_labeled), folder / "labels.parquet")
    tables = {
        "patients": "patients.parquet",
        "labels": "labels.parquet",
        "events": {"events": {"path": "events.parquet", "windows": list(windows)}},
    }
    return _write_study(folder, name="events", tables=tables, index_date="index_date"), THETA


def write_widest(folder: Path, rows: int = 200_000, seed: int = 0) -> tuple[Path, float]:
    """More event features than a study may have, a surrogate, and 2,000 charts drawn within its values."""
    path, theta = write_events(folder, rows, rows, seed, codes=8_000, events_per_patient=100)
    random, labels = np.random.default_rng(seed + 1), pq.read_table(folder / "labels.parquet")
    proxy = labels["y"].to_numpy() + random.standard_normal(len(labels))
    flag = proxy > np.quantile(proxy, 0.8)
    patients = pq.read_table(folder / "patients.parquet").append_column("flag", pa.array(flag.astype(np.int8)))
    pq.write_table(patients, folder / "patients.parquet")
    drawn = [random.choice(np.flatnonzero(flag == value), LABELED // 2, replace=False) for value in (False, True)]
    pq.write_table(labels.take(np.concatenate(drawn)), folder / "labels.parquet")
    study = yaml.safe_load(path.read_text()) | {"surrogates": ["flag"], "sampling": {"strata": ["flag"]}}
    study["tables"]["events"]["events"]["min_prevalence"] = 0.0001
    return _write_study(folder, **study), theta


def _plant(random: np.random.Generator, confounding: np.ndarray, is_labeled: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    exposure = confounding + random.standard_normal(len(confounding))
    outcome = THETA * exposure + confounding + random.standard_normal(len(confounding))
    return pa.array(outcome, mask=~is_labeled), exposure


def _write_study(folder: Path, **keys: object) -> Path:
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(keys | {"id": "id", "outcome": "y", "exposure": "z"}, sort_keys=False))
    return path
