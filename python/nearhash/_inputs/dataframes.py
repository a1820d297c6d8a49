"""Columns and tables as NumPy, pandas, Polars and Arrow hold them.

They are known by their protocols and methods, so that none of those libraries is imported.
"""

from __future__ import annotations

import numbers
import reprlib
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether `value` is of a type whose module may never have been imported."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_missing(value: object) -> bool:
    """Whether `value` is what some library puts in an empty cell."""
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.names is not None
    return hasattr(type(value), "columns") and hasattr(type(value), "__array__")


def columns_of(table: Any) -> list[tuple[Any, Any]]:
    """The name and the values of each column."""
    if isinstance(table, np.ndarray):
        return [(name, table[name]) for name in table.dtype.names or ()]
    if hasattr(type(table), "column_names"):
        return list(zip(table.column_names, table.columns, strict=True))
    if hasattr(type(table), "items"):
        return list(table.items())
    return [(name, table[name]) for name in table.columns]


def only_column(values: Any, argument: str) -> Any:
    """The column of a table that must have just one. Anything else stays as it is."""
    if not is_table(values):
        return values
    if len(columns := columns_of(values)) != 1:
        names = reprlib.repr([name for name, _ in columns])
        raise InputError(f"{argument} is a table with the columns {names}; give one of them")
    return columns[0][1]


def unless_matrix(values: Any) -> Any:
    """The column of a table that has just one, if it holds whole items and not numbers.

    An array of objects or texts with one column counts as such a table.
    """
    if is_table(values) and len(columns := columns_of(values)) == 1:
        column = as_array(columns[0][1])
    elif isinstance(values, np.ndarray) and values.shape[1:] == (1,) and values.dtype.kind in "OUT":
        column = values[:, 0].tolist()
    else:
        return values
    if isinstance(column, np.ndarray):
        return column[:, None] if column.ndim == 1 else column
    is_numeric = all(isinstance(it, numbers.Number) or is_missing(it) for it in column)
    return np.array(column, object)[:, None] if is_numeric else column


def is_column(value: object) -> bool:
    """Whether it is a column of pandas, Polars or Arrow."""
    kind = type(value)
    is_listable = hasattr(kind, "to_list") or hasattr(kind, "to_pylist")
    return is_listable and hasattr(kind, "to_numpy")


def is_cursor_row(value: object) -> bool:
    """Whether it is one value as a database cursor gives it: a tuple, or a driver's like of one."""
    is_other = isinstance(value, str | bytes | bytearray | memoryview | list)
    return isinstance(value, Sequence) and not is_other and len(value) == 1


def plain(value: Any) -> Any:
    """An Arrow scalar as Python's value. Anything else stays as it is."""
    return value.as_py() if hasattr(type(value), "as_py") else value


def as_list(values: Any) -> Any:
    """A column as a list, and a scalar as Python's value. Anything else stays as it is."""
    if not is_column(values):
        return plain(values)
    return values.to_pylist() if hasattr(type(values), "to_pylist") else values.to_list()


def as_array(values: Any) -> Any:
    """A column as an array of numbers, with a row for each list if it holds lists of one length.

    Where the library has them end to end, nothing is copied. Any other column becomes a list.
    """
    if hasattr(type(values), "as_py"):
        values = getattr(values, "values", None) or values.as_py()
    if not is_column(values):
        return values
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = values.array.__arrow_array__()
    if hasattr(type(values), "to_pylist"):
        array = _from_arrow(values)
    else:
        array = _from_polars(values) if hasattr(type(values), "arr") else _from_pandas(values)
    return array if array is not None and array.dtype.kind in "biufV" else as_list(values)


def _from_arrow(column: Any) -> NDArray[Any] | None:
    if column.null_count or not len(column):
        return None
    parts = [_from_chunk(chunk) for chunk in getattr(column, "chunks", [column]) if len(chunk)]
    arrays = [part for part in parts if part is not None]
    if len(arrays) < len(parts) or len({array.shape[1:] for array in arrays}) > 1:
        return None
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _from_chunk(chunk: Any) -> NDArray[Any] | None:
    chunk = getattr(chunk, "storage", chunk)
    if hasattr(chunk.type, "key_type"):
        return None
    if not hasattr(chunk, "value_lengths"):
        return np.asarray(chunk)
    lengths, values = np.asarray(chunk.value_lengths()), chunk.flatten()
    if values.null_count or (lengths != lengths[0]).any():
        return None
    return np.asarray(values).reshape(len(chunk), lengths[0])


def _from_polars(column: Any) -> NDArray[Any] | None:
    # NumPy has no integers of 128 bits.
    if column.null_count() or not len(column) or "Int128" in str(column.dtype):
        return None
    if (kind := type(column.dtype).__name__) == "List":
        lengths = column.list.len()
        if not 0 < lengths.min() == lengths.max():
            return None
        column = column.list.to_array(lengths[0])
    elif kind == "Struct":
        return None
    return np.asarray(column)


def _from_pandas(column: Any) -> NDArray[Any] | None:
    # Integers beside a missing value would become floats.
    return None if column.dtype.kind in "iu" and column.isna().any() else np.asarray(column)
