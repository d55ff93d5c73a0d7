"""The patients of a dataset that consists of events alone."""

from collections.abc import Iterator

import pyarrow as pa

from schemas.findings import Findings
from schemas.names import fold
from sslr.errors import InputError
from tasks.cluster.mapping import results_of
from tasks.ingest.crew import Crew
from tasks.ingest.table import Header
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.readers.part import Altered, Batch, Part, numbered


class DistinctSubjects(Altered):
    def __init__(self, parts: list[Part], id_column: str, crew: Crew) -> None:
        super().__init__(parts[0], [id_column])
        self.value_labels = {}
        self.label = "subjects"
        self._parts, self._crew = parts, crew

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Read the distinct ids of all the files, sorted, as one batch."""
        calls = []
        for header in map(Header, self._parts):
            if problem := header.problem_with(self.names[0]):
                raise InputError(problem.in_words())
            position = header.positions[fold(self.names[0])]
            # What is wrong with the rows is found when they are read as events.
            calls += [(part, position) for part in header.part.reporting_to(Findings()).slices()]
        seen = results_of(self._crew.reader_of(self._parts), distinct_ids, calls)
        return numbered(iter([[pa.concat_arrays(seen).unique().sort()]]))


def distinct_ids(part: Part, position: int) -> pa.Array:
    """Collect the ids in one slice of a file."""
    part.require_same_file()
    seen = [parse_ids(batch.columns[0].unique())[0] for batch in part.batches([position])]
    return pa.chunked_array(seen, pa.large_string()).drop_null().unique()
