"""What the data stages hand on. Handles name files in the workspace, and hold no patient's values."""

from pathlib import Path

from schemas.dataset import Frozen


class Ingested(Frozen):
    records: Path
    """A cached item, named by all that it depends on."""
    labels: Path | None
    scratch: Path


class Validated(Frozen):
    ingested: Ingested
    folder: Path
    """The cohort, the labels, and how each column becomes features."""
