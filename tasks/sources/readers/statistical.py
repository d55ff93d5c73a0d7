"""SAS, Stata and SPSS files."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from tasks.sources.readers.files import format_of
from tasks.sources.readers.part import Batch, Part, Request, damaged, import_extra, numbered

_FUNCTIONS = {"sas": "read_sas7bdat", "xport": "read_xport", "stata": "read_dta", "spss": "read_sav"}


class StatisticalPart(Part):
    def __init__(self, request: Request) -> None:
        self.request = request
        self._library = import_extra("pyreadstat", "stats", request.label)
        _, self._metadata = self._read(metadataonly=True)
        super().__init__(request, self._metadata.column_names)

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        names = [self._metadata.column_names[position] for position in positions]
        frame, _ = self._read(usecols=names)
        if self._metadata.number_rows not in (None, 0, len(frame)):
            raise damaged(self.label, "a SAS, Stata or SPSS file")
        return numbered(iter([[self._column(name, frame[name]) for name in names]]))

    def _column(self, name: str, values: Any) -> pa.Array:
        """Codes that all have labels stand for those labels, as the statistical package shows them."""
        labels = self._metadata.variable_value_labels.get(name) if self.request.source.value_labels else None
        if labels and (labelled := values.dropna().isin(list(labels))).any():
            if labelled.all():
                return pa.array(values.map(labels), pa.string(), from_pandas=True)
            self.request.findings.warn(
                f"{self.label}, column {name!r}: only some values have labels, so the numbers are used. "
                "List any that mean 'unknown' under `missing`."
            )
        return pa.array(values, from_pandas=True)

    def _read(self, **options: Any) -> tuple[Any, Any]:
        read = getattr(self._library, _FUNCTIONS[format_of(self.request.path)])
        try:
            return read(str(self.request.path), encoding=self.request.source.encoding, **options)
        except (self._library.ReadstatError, self._library.PyreadstatError, UnicodeError, OverflowError):
            raise damaged(self.request.label, "a SAS, Stata or SPSS file in the `encoding` it states") from None
