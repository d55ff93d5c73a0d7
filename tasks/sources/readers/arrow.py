"""Arrow files, also called Feather."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from tasks.sources.readers.part import Batch, Part, Request, damaged, numbered


class ArrowPart(Part):
    def __init__(self, request: Request) -> None:
        self.request = request
        with self._open([]) as file:
            super().__init__(request, file.schema.names)

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Read these columns, in the file's own record batches."""
        return numbered(self._blocks(positions))

    def _blocks(self, positions: list[int]) -> Iterator[list[pa.Array]]:
        fields = sorted(set(positions))
        with self._open(fields) as file:
            for number in range(file.num_record_batches):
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
