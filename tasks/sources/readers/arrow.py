"""Arrow files, also called Feather."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from tasks.sources.readers.part import Batch, Part, Request, damaged, numbered, runs_of


class ArrowPart(Part):
    is_portable = True

    def __init__(self, request: Request) -> None:
        self.request = request
        with self._open([]) as file:
            super().__init__(request, file.schema.names)
            self._batches, self._first_row = range(file.num_record_batches), 1

    def slices(self) -> list[Part]:
        """Divide the file between its record batches."""
        found: list[Part] = []
        for batches, first_row in runs_of([len(cells) for (cells,) in self._blocks([0])]):
            part = copy.copy(self)
            part._batches, part._first_row, part.is_first = batches, first_row, first_row == 1
            found.append(part)
        return found or [self]

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Read these columns, in the file's own record batches."""
        return numbered(self._blocks(positions), self._first_row)

    def _blocks(self, positions: list[int]) -> Iterator[list[pa.Array]]:
        fields = sorted(set(positions))
        with self._open(fields) as file:
            for number in self._batches:
                columns = dict(zip(fields, file.get_batch(number).columns, strict=True))
                yield [columns[position] for position in positions]

    @contextmanager
    def _open(self, fields: list[int]) -> Iterator[pa.ipc.RecordBatchFileReader]:
        try:
            with pa.OSFile(str(self.request.path)) as file:
                yield pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False))
        except (pa.ArrowInvalid, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise damaged(self.request.label, "an Arrow file") from None
