"""SAS, Stata and SPSS files."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sslr.errors import InputError
from tasks.sources.parsing.text import as_text
from tasks.sources.readers.display_formats import as_displayed
from tasks.sources.readers.formats import format_of, not_read
from tasks.sources.readers.part import Batch, Part, Request, damaged, import_extra, numbered

_FUNCTIONS = {"sas": "read_sas7bdat", "xport": "read_xport", "stata": "read_dta", "spss": "read_sav"}


class StatisticalPart(Part):
    def __init__(self, request: Request) -> None:
        self.request = request
        self._format = format_of(request.path)
        self._encoding = request.source.encoding
        self._library = import_extra("pyreadstat", "stats", request.label)
        _, self._metadata = self._read(metadataonly=True)
        super().__init__(request, self._metadata.column_names)
        if request.source.value_labels:
            for position, name in enumerate(self._metadata.column_names):
                if labels := self._metadata.variable_value_labels.get(name):
                    self.value_labels[position] = {_spelled(code): label for code, label in labels.items()}

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """Read these columns whole, as one batch."""
        names = [self._metadata.column_names[position] for position in positions]
        frame, _ = self._read(usecols=list(dict.fromkeys(names)), disable_datetime_conversion=True)
        if self._metadata.number_rows not in (None, 0, len(frame)):
            raise damaged(self.label, "a SAS, Stata or SPSS file")
        return numbered(iter([[self._column(name, frame[name]) for name in names]]))

    def _column(self, name: str, values: Any) -> pa.Array:
        stored = self._metadata.readstat_variable_types[name]
        if stored == "string":
            return pa.array(values, pa.large_string(), from_pandas=True)
        numbers = values.to_numpy(float, na_value=np.nan)
        display = self._metadata.original_variable_types.get(name) or ""
        dates = as_displayed(numbers, display, self._format)
        if dates is not None:
            return dates
        return pa.array(numbers.astype(np.float32) if stored == "float" else numbers, from_pandas=True)

    def _read(self, **options: Any) -> tuple[Any, Any]:
        read = getattr(self._library, _FUNCTIONS[self._format])
        label = self.request.label
        try:
            return read(str(self.request.path), encoding=self._encoding, **options)
        except (self._library.ReadstatError, self._library.PyreadstatError, UnicodeError) as error:
            is_undecodable = isinstance(error, UnicodeError)
            complaint = "" if is_undecodable else str(error).lower()
        if "version" in complaint or "unsupported compression" in complaint:
            raise not_read(label, "a variant of the SAS, Stata or SPSS format")
        if not (is_undecodable or re.search("encoding|character set|byte sequence", complaint)):
            raise damaged(label, "a SAS, Stata or SPSS file")
        if self._encoding:
            raise InputError(f"{label} is not valid {self._encoding}. Set its `encoding`.")
        self._encoding = "cp1252"
        text = f"{label} is not UTF-8, and was read as cp1252. If names look garbled, set `encoding` for this file."
        self.request.findings.warn("encoding", label, text)
        return self._read(**options)


def _spelled(code: float | str) -> str:
    return str(as_text(pa.array([code]))[0].as_py())
