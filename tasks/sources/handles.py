"""What the data stages hand on. Handles say where the patients' values are, and hold no column of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.cluster.executor import Executor
from tasks.sources.catalog import Catalog

if TYPE_CHECKING:
    from tasks.storage.records import Manifest


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    catalog: Catalog
    """With snapshots in place of the sources that can change while no file does."""


@dataclass(frozen=True, repr=False)
class Ingested:
    catalog: Catalog
    records: "Manifest"
    labels: "Manifest | None"
    scratch: Path
    executor: Executor
    """For work on the records: the run's workers, unless the records are too few for them or out of their reach."""


@dataclass(frozen=True)
class Validated:
    ingested: Ingested
    folder: Path
    """The cohort, the labels, and how each column becomes features."""
