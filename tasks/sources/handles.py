"""What the data stages hand on. Handles name files in the workspace, and hold no patient's values."""

from dataclasses import dataclass
from pathlib import Path

from tasks.sources.catalog import Catalog


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    catalog: Catalog
    """With snapshots in place of the sources that can change while no file does."""


@dataclass(frozen=True)
class Ingested:
    catalog: Catalog
    records: Path
    """A cached item, named by all that it depends on."""
    labels: Path | None
    scratch: Path


@dataclass(frozen=True)
class Validated:
    ingested: Ingested
    folder: Path
    """The cohort, the labels, and how each column becomes features."""
