"""The tables of a study, once `data` and the OMOP and MEDS presets are spelled out."""

from dataclasses import dataclass, field
from pathlib import Path

from schemas.study.sources import EventTable, LabelTable, Source
from schemas.study.variables import ColumnRule, EventVariable
from tasks.sources.readers.files import files_at

LABELS = "labels"


@dataclass(frozen=True)
class Vocabulary:
    """A table that gives the codes their names."""

    source: Source
    code: str
    name: str


@dataclass
class Catalog:
    """Names of columns are folded wherever they are keys or members of a set."""

    id: str | None
    patients: dict[str, Source]
    """Tables whose rows, stacked, are the patients."""
    joined: dict[str, Source] = field(default_factory=dict)
    labels: LabelTable | None = None
    events: dict[str, EventTable] = field(default_factory=dict)
    derived: dict[str, str | EventVariable] = field(default_factory=dict)

    # The rest is set by presets only.
    preset: str | None = None
    patients_from_events: bool = False
    aliases: dict[str, dict[str, str]] = field(default_factory=dict)
    """For a table listed here, the only columns that are read, and what they are called."""
    rules: dict[str, ColumnRule] = field(default_factory=dict)
    vocabulary: Vocabulary | None = None
    coded: set[str] = field(default_factory=set)
    """Patients' columns whose levels the vocabulary names."""
    on_request: set[str] = field(default_factory=set)
    """Columns that are no controls unless the study names them."""
    timeless: set[str] = field(default_factory=set)
    """Columns from events that cannot have come after the index date."""
    optional: set[str] = field(default_factory=set)
    """Columns of event tables that may be absent."""
    dispensable: set[str] = field(default_factory=set)
    """Event tables that the study itself never names."""
    static_events: set[str] = field(default_factory=set)
    """Event tables in which an event without a date holds for all time."""
    date_valued: set[str] = field(default_factory=set)
    """Event tables whose value is a date."""

    def record_files(self) -> list[list[Path]]:
        """The files of each table but the labels."""
        sources = [*self.patients.values(), *self.joined.values(), *self.events.values()]
        return [_files(source) for source in sources + ([self.vocabulary.source] if self.vocabulary else [])]

    def all_files(self) -> list[list[Path]]:
        return self.record_files() + ([_files(self.labels)] if self.labels else [])


def _files(source: Source) -> list[Path]:
    files = files_at(source.path)
    # DuckDB keeps its latest changes in a log beside the database.
    log = Path(f"{source.path}.wal")
    return [*files, log] if len(files) == 1 and log.exists() else files
