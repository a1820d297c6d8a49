"""The index of a pandas frame, where a file has it only as a range in its metadata.

Once rows are dropped, the range no longer fits, and pandas would number them from 0. So a range
that says more than the positions do becomes a column.
"""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Ints
from ..rows import Places
from .rows import library

_KEY, _UNNAMED = b"pandas", "__index_level_0__"


class _Range(NamedTuple):
    name: Any
    start: int
    step: int

    @property
    def column(self) -> str:
        return _UNNAMED if self.name is None else str(self.name)

    def appended(self, table: Any, positions: Ints) -> Any:
        return table.append_column(self.column, [self.start + self.step * positions])


def _range_in(schema: Any, count: int | None = None) -> _Range | None:
    """It must have `count` rows, if that is given."""
    try:
        (index,) = json.loads(schema.metadata[_KEY])["index_columns"]
        whole = range(index["start"], index["stop"], index["step"])
        found = _Range(index["name"], whole.start, whole.step)
        np.array([whole.start, whole.stop], np.int64)
    except (LookupError, OverflowError, RecursionError, TypeError, ValueError):
        return None
    if found.column in schema.names:
        found = found._replace(name=None)
    return found if count in (None, len(whole)) and found.column not in schema.names else None


class RangeIndex:
    """Adds such a column to the batches of a file of `count` rows, if it has such a range."""

    def __init__(self, schema: Any, count: int) -> None:
        found = _range_in(schema, count)
        self._range = None if found == _Range(None, 0, 1) else found
        self.schema = schema if self._range is None else _with_column(schema, self._range)

    def applied(self, table: Any, positions: Ints) -> Any:
        if self._range is None:
            return table
        return self._range.appended(table, positions).replace_schema_metadata(self.schema.metadata)


def _with_column(schema: Any, index: _Range) -> Any:
    described = json.loads(schema.metadata[_KEY])
    types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
    column = {"name": index.name, "field_name": index.column, **types}
    described |= {"index_columns": [index.column], "columns": [*described["columns"], column]}
    schema = schema.append(library().field(index.column, "int64"))
    return schema.with_metadata({**schema.metadata, _KEY: json.dumps(described)})


def richer(ours: Any, theirs: Any) -> Any:
    """Of two schemas' metadata, that which knows the index as a column, or else `ours`."""
    is_theirs = _UNNAMED in theirs.names and _UNNAMED not in ours.names
    return (theirs if is_theirs else ours).metadata


def supplied(table: Any, schema: Any, places: Any) -> Any:
    """With the column of its plain range, if another input has brought that into `schema`."""
    found = _range_in(table.schema) if _UNNAMED in schema.names else None
    is_wanted = found == _Range(None, 0, 1) and isinstance(places, Places)
    return found.appended(table, places.numbers) if found and is_wanted else table
