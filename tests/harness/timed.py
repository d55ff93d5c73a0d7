"""Patients who are followed for a bleed, as a table of times and as a table of events."""

import numpy as np
import pandas as pd

START = np.datetime64("2020-01-01")
BLEEDING = {"status": "bleed", "time": "days", "horizon": 365}


def followed(rows=3_000, seed=0, leaving=lambda z, w: 1200.0 - 800 * z):
    """The exposure adds 0.1 to the risk within a year. `leaving` gives the mean days until a patient leaves."""
    random = np.random.default_rng([15, seed])
    w = random.uniform(-1.5, 1.5, rows)
    z = 1 * (random.random(rows) < 0.4 + 0.15 * w)
    event = np.where(random.random(rows) < 0.25 + 0.1 * z + 0.15 * w, random.integers(1, 366, rows), 9_999)
    last = random.exponential(leaving(z, w)).astype(int).clip(max=2_000)
    table = {"id": np.arange(rows), "z": z, "w": w, "bleed": 1 * (event <= last), "days": np.minimum(event, last)}
    return pd.DataFrame(table | {"last": last})


def timed_study(records, table, derived=None, **keys):
    """Write a study of the table, and return its path."""
    settings = {"derived": {"y": BLEEDING} | (derived or {}), "controls": ["w"], "estimators": ["auto"], "repeats": 1}
    records.study(table, **settings | keys)
    return records.folder / "study.yaml"


def from_events(records, table, **bleed):
    """Write the same patients with an event table, and return the study's keys."""
    records.write(
        "patients.parquet", table.drop(columns=["bleed", "days"]).assign(last=START + table["last"].to_numpy())
    )
    events = pd.DataFrame({"id": table.id, "date": START + table.days.to_numpy(), "code": "bleed"})
    records.write("events.parquet", events[table.bleed == 1])
    outcome = {"events": "dx", "codes": "bleed", "take": "presence", "days": [0, 365], "follow_up": "last"} | bleed
    tables = {"patients": "patients.parquet", "events": {"dx": {"path": "events.parquet", "features": []}}}
    return {"tables": tables, "index_date": str(START), "derived": {"y": outcome}, "controls": ["w"]}
