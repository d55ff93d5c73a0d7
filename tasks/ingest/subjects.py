"""The patients of a dataset that consists of events alone."""

from collections.abc import Iterator

import pyarrow as pa

from schemas.names import fold
from sslr.errors import InputError
from tasks.ingest.table import Header
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.readers.part import Altered, Batch, Part, numbered


class DistinctSubjects(Altered):
    def __init__(self, parts: list[Part], id_column: str) -> None:
        super().__init__(parts[0], [id_column])
        self.value_labels = {}
        self.label = "subjects"
        self._parts = parts

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Read the distinct ids of all the files, sorted, as one batch."""
        seen = [pa.array([], pa.large_string())]
        for header in map(Header, self._parts):
            if problem := header.problem_with(self.names[0]):
                raise InputError(problem.in_words())
            for batch in header.part.batches([header.positions[fold(self.names[0])]]):
                seen.append(parse_ids(batch.columns[0].unique())[0])
        ids = pa.concat_arrays(seen).drop_null().unique().sort()
        return numbered(iter([[ids]]))
