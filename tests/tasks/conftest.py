"""Writes small records into a folder, and reads back what the data stages make of them."""

import hashlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from schemas.dataset import Dataset
from schemas.roles import Role
from schemas.study.loading import load_study
from sslr.data.rows import Rows
from sslr.errors import InputError
from tasks.storage.cache import Cache
from tasks.storage.labels import load_roster
from tasks.storage.shards.reading import load_shard
from tests.harness.stages import prepare


def key_of(patient):
    return int.from_bytes(hashlib.sha256(str(patient).encode()).digest()[:8], "big")


def load_labels(dataset):
    roster = load_roster(dataset)
    return roster.take(roster.is_labeled)


@dataclass
class Prepared:
    dataset: Dataset
    rows: Rows
    table: pd.DataFrame
    """Every feature by name and the outcome as `label`, indexed by key."""

    def of(self, ids):
        return self.table.loc[np.array([key_of(patient) for patient in ids], np.uint64)].set_axis(list(ids))

    @property
    def controls(self):
        return [control.name for control in self.dataset.layout.with_role(Role.CONTROL)]

    @property
    def numbers(self):
        """Equal for two datasets exactly when the estimators would be given the same numbers."""
        return [shard.digest for shard in self.dataset.shards], self.table["label"].dropna().to_dict()

    @property
    def warnings(self):
        return "\n".join(self.dataset.warnings)

    @property
    def notices(self):
        return [(notice.kind, notice.subject) for notice in self.dataset.notices]

    def dropped(self, reason):
        return [(each.table, each.name or each.count) for each in self.dataset.dropped if reason in each.reason]


class Records:
    def __init__(self, folder):
        self.folder = folder

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            content = pd.DataFrame(content)
        if isinstance(content, pd.DataFrame) and name.endswith(".parquet"):
            content.to_parquet(path, index=False)
        else:
            content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def study(self, table=None, **keys):
        data = {} if table is None else {"data": self.write("table.csv", table)}
        content = {"id": "id", "outcome": "y", "exposure": "z"} | data | keys
        return load_study(self.folder / self.write("study.yaml", yaml.safe_dump(content, sort_keys=False)))

    def prepare(self, table=None, **keys):
        return self.run(self.study(table, **keys))

    def run(self, study, cache=None):
        with Cache(cache or Path(tempfile.mkdtemp(dir=self.folder)), study.storage) as held:
            dataset = prepare(study, held)
            rows, labels = Rows.concatenate([load_shard(shard) for shard in dataset.shards]), load_labels(dataset)
        names = [feature.name for feature in dataset.layout.in_shards]
        table = pd.DataFrame(rows.to_array(), index=rows.keys, columns=names)
        assert np.isfinite(table.to_numpy()).all()
        label = pd.Series(labels.charts[:, 0], index=labels.keys, name="label").reindex(table.index)
        return Prepared(dataset, rows, pd.concat([table, label], axis=1))

    def refusal(self, table=None, **keys):
        with pytest.raises(InputError) as caught:
            self.prepare(table, **keys)
        assert caught.value.__cause__ is None and caught.value.__context__ is None
        return str(caught.value)


@pytest.fixture
def records(tmp_path):
    return Records(tmp_path)


def sixty_patients():
    random = np.random.default_rng(0)
    count = 60
    return pd.DataFrame(
        {
            "id": np.arange(1, count + 1),
            "y": np.where(np.arange(count) < 40, random.normal(size=count).round(2), np.nan),
            "z": random.normal(50, 10, count).round(1),
            "cost": random.uniform(-2000, 9000, count).round(2),
            "weight": np.where(np.arange(count) % 7 == 3, np.nan, random.normal(70, 9, count).round(3)),
            "smoker": random.integers(0, 2, count),
            "town": random.permutation(["Åre"] * 25 + ["New Leeds"] * 20 + ["Zürich"] * 15),
        }
    )


@pytest.fixture
def patients():
    """Forty labeled patients, then twenty unlabeled."""
    return sixty_patients()


@pytest.fixture
def cohort():
    """Six hundred patients, of whom a random third are labeled."""
    random, count = np.random.default_rng(1), 600
    age, z = random.integers(25, 90, count), random.normal(28, 4, count).round(1)
    y = (0.1 * z + 0.02 * age + random.normal(size=count)).round(2)
    columns = {
        "id": np.arange(1, count + 1),
        "y": np.where(random.random(count) < 1 / 3, y, np.nan),
        "z": z,
        "age": age,
    }
    return pd.DataFrame(columns | {"crp": random.lognormal(1, 0.7, count).round(1)})


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """What `patients` gives as a plain CSV file."""
    return Records(tmp_path_factory.mktemp("clean")).prepare(sixty_patients())
