"""Keeps a table's numbers in the narrowest types that hold them exactly, since storage is slower than casting."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_NARROW_INTEGERS = (np.int8, np.int16, np.int32)
_NARROW_FOR_DOUBLES = (pa.int8(), pa.int16(), pa.float32())
_CELLS_TRIED_FIRST = 100
_OWN_TYPE = b"own type"


def packed(table: pa.Table) -> pa.Table:
    """Narrow the columns that can be, and note their own types."""
    for position, (field, cells) in enumerate(zip(table.schema, table.columns, strict=True)):
        narrow = _narrowest(cells)
        if narrow.type != field.type:
            noted = pa.field(field.name, narrow.type, metadata={_OWN_TYPE: str(field.type)})
            table = table.set_column(position, noted, narrow)
    return table


def unpacked(table: pa.Table) -> pa.Table:
    """Give each column its own type again."""
    for position, field in enumerate(table.schema):
        if field.metadata and _OWN_TYPE in field.metadata:
            own_type = pa.type_for_alias(field.metadata[_OWN_TYPE].decode())
            table = table.set_column(position, field.name, table.column(position).cast(own_type, safe=False))
    return table


def _narrowest(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_float64(cells.type):
        for narrow_type in _NARROW_FOR_DOUBLES:
            # The first cells rule out most types, and cost nothing.
            if _holds(narrow_type, cells[:_CELLS_TRIED_FIRST]) and _holds(narrow_type, cells):
                return cells.cast(narrow_type, safe=False)
    if pa.types.is_signed_integer(cells.type) and cells.null_count < len(cells):
        ends = pc.min_max(cells).as_py()
        for dtype in _NARROW_INTEGERS:
            if np.iinfo(dtype).min <= ends["min"] and ends["max"] <= np.iinfo(dtype).max:
                return cells.cast(pa.from_numpy_dtype(dtype), safe=False)
    return cells


def _holds(narrow_type: pa.DataType, cells: pa.ChunkedArray) -> bool:
    return bool(cells.cast(narrow_type, safe=False).cast(cells.type).equals(cells))
