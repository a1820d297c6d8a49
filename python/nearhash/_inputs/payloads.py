"""Payloads as JSON text."""

from __future__ import annotations

import datetime
import json
import math
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._common.arrays import decimals
from .._common.arrow_values import values_of
from .._errors import InputError, RowError, decoding
from .._files.values import printed
from . import dataframes

MAX_BYTES = 64 << 20
MAX_DEPTH = 256
#: Python reads no longer integer from text.
_MOST_DIGITS = 4300

#: Makes the error for the value at a position, from its cause.
_Fault: TypeAlias = Callable[[int, str], InputError]


class _LimitError(Exception):
    pass


def _plain(value: Any) -> object:
    """What stands in JSON for a value of a type that JSON lacks."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufUTO":
        return decimals(value).tolist()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if dataframes.is_missing(value):
        return None
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return _moment(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        return list(value) if value.ndim else value[()]
    if dataframes.is_instance(value, "uuid", "UUID"):
        return str(value)
    if dataframes.is_instance(value, "decimal", "Decimal"):
        return _number(value)
    if (inner := dataframes.plain(value)) is not value:
        return inner
    raise TypeError(f"it holds a value of type {type(value).__name__}")


def _moment(value: np.datetime64) -> str:
    """The text that Python's own type has for the same day or time, where that can hold it."""
    rounded = value if isinstance(value.item(), datetime.date) else value.astype("M8[us]")
    moment = rounded.item()
    return (
        moment.isoformat() if rounded == value and isinstance(moment, datetime.date) else str(value)
    )


def _number(decimal: Any) -> int | float:
    is_whole = decimal.is_finite() and decimal == decimal.to_integral_value()
    if is_whole and decimal.adjusted() < _MOST_DIGITS:
        is_short = decimal.as_tuple().exponent < 0 and abs(decimal) < 2**53
        return float(decimal) if is_short else int(decimal)
    if decimal.is_finite() and type(decimal)(repr(float(decimal))) == decimal:
        return float(decimal)
    shown = reprlib.repr(str(decimal))
    raise ValueError(f"the decimal {shown} would lose digits as a number; give it as a str")


_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=_plain)


def _extent(value: object, room: int, known: dict[int, tuple[int, int]]) -> tuple[int, int]:
    """The least characters of a value as JSON, and its depth, which may be at most `room`.

    It takes no longer if containers are shared, however large that makes the text.
    """
    if isinstance(value, np.ndarray):
        if value.dtype != object or value.size > MAX_BYTES:
            return value.size, 0
    elif not isinstance(value, dict | list | tuple):
        return len(value) if isinstance(value, str) else 1, 0
    if room > 0 and id(value) not in known:
        members = value.values() if isinstance(value, dict) else getattr(value, "flat", value)
        size, depth = 1 + len(members), 0
        for member in members:
            characters, below = _extent(member, room - 1, known)
            size, depth = size + characters, max(depth, below)
        for name in value if isinstance(value, dict) else ():
            # `json` would turn other names into strings, and so give back something else.
            if not isinstance(name, str):
                raise TypeError(f"the name {reprlib.repr(name)} in it is not a str")
            size += len(name)
        known[id(value)] = size, depth + 1
    if room == 0 or known[id(value)][1] > room:
        raise _LimitError(f"is circular, or nested deeper than the limit of {MAX_DEPTH}")
    return known[id(value)]


def _json_text(value: object, position: int, fault: _Fault) -> str:
    try:
        if _extent(value, MAX_DEPTH, {})[0] > MAX_BYTES or (
            len(text := _ENCODER.encode(value)) > MAX_BYTES
        ):
            raise _LimitError(f"is larger than the limit of {MAX_BYTES:,} bytes of JSON")
    except _LimitError as error:
        raise fault(position, str(error)) from None
    except (TypeError, ValueError, RecursionError) as error:
        raise fault(position, f"is not JSON: {error}") from None
    return text


def json_texts(values: list[Any], fault: _Fault) -> list[str]:
    return _core.json_texts(values, lambda position, value: _json_text(value, position, fault))


def _payload_fault(row: int, cause: str) -> RowError:
    return RowError(row, cause, "payload")


def decode_payload(stored: bytes | None) -> Any:
    with decoding("payload"):
        return None if stored is None else json.loads(stored)


def with_nulls(value: Any, room: int = MAX_DEPTH) -> Any:
    """A value of a table, with `None` wherever it or a part of it is missing."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fO":
        value = decimals(value).tolist()
    if room and isinstance(value, dict):
        return {name: with_nulls(member, room - 1) for name, member in value.items()}
    if room and isinstance(value, list | tuple):
        return [with_nulls(member, room - 1) for member in value]
    is_no_number = dataframes.is_instance(value, "decimal", "Decimal") and value.is_nan()
    return None if is_no_number or dataframes.is_missing(value) else value


def of_record(value: Any, room: int = MAX_DEPTH) -> Any:
    """The fields of a file's record, with a JSON form for every value that a file can hold."""
    if type(value) in (str, int, bool) or value is None:
        return value
    if isinstance(value, np.ndarray):
        value = decimals(value).tolist()
    if room and isinstance(value, dict):
        return {name: of_record(member, room - 1) for name, member in value.items()}
    if room and isinstance(value, list | tuple):
        return [of_record(member, room - 1) for member in value]
    if isinstance(value, bytes):
        return printed(value)
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(seconds=1)
    if dataframes.is_instance(value, "decimal", "Decimal") and value.is_finite():
        try:
            return _number(value)
        except ValueError:
            return str(value)
    return None if isinstance(value, float) and math.isinf(value) else with_nulls(value, 0)


def plain_text(value: object) -> object:
    """A path as its text. Anything else stays as it is."""
    return os.fsdecode(value) if isinstance(value, os.PathLike) else dataframes.plain(value)


def listed(column: Any) -> list[Any]:
    """The values of a column or of any collection, with narrow floats as their decimals."""
    dtype = getattr(column, "dtype", None)
    if hasattr(dtype, "pyarrow_dtype"):
        column = column.array.__arrow_array__()
    if any(dataframes.is_instance(column, "pyarrow", it) for it in ("Array", "ChunkedArray")):
        return values_of(column, as_decimals=True)
    if isinstance(column, np.ndarray) and column.dtype.kind in "biufU":
        return list(decimals(column).tolist())
    values = list(dataframes.as_list(column))
    return _as_decimals(values, dtype) if re.search("(?i)float(16|32)", str(dtype)) else values


def _as_decimals(value: Any, dtype: Any) -> Any:
    """Values of pandas or Polars, which have widened the floats of this `dtype`."""
    while hasattr(dtype, "inner"):
        dtype = dtype.inner
    if isinstance(value, list):
        return [_as_decimals(it, dtype) for it in value]
    if isinstance(value, dict):
        return {it.name: _as_decimals(value[it.name], it.dtype) for it in dtype.fields}
    name = str(dtype).lower() if isinstance(value, float) else None
    return float(str(np.dtype(name).type(value))) if name in ("float16", "float32") else value


def _cells(column: Any) -> list[Any]:
    values = listed(column)
    kinds = set(map(type, values))
    if kinds <= {str, int, bool, float, type(None)}:
        return [it if it == it else None for it in values] if float in kinds else values
    return list(map(with_nulls, values))


def _rows_as_json(table: Any) -> list[str]:
    columns = dataframes.columns_of(table)
    if len(set(names := [str(name) for name, _ in columns])) < len(names):
        raise InputError(f"payloads has two columns of one name among {reprlib.repr(names)}")
    cells = [_cells(values) for _, values in columns]

    def unusual(row: int) -> str:
        value = {name: column[row] for name, column in zip(names, cells, strict=True)}
        return _json_text(value, row, _payload_fault)

    return _core.json_rows(names, cells, len(table), unusual)


def encode_payloads(payloads: Any, *, single: bool) -> list[str | None] | None:
    """One item takes one payload, which may itself be a list. A batch takes one for each item."""
    if payloads is None:
        return None
    if dataframes.is_table(payloads):
        return list(_rows_as_json(payloads))
    if single and dataframes.is_instance(payloads, "pandas", "Series"):
        # A row of a frame.
        payloads = [with_nulls(dict(zip(payloads.index, payloads.array, strict=True)))]
    elif single:
        payloads = [payloads]
    elif dataframes.is_column(payloads):
        payloads = _cells(payloads)
    elif isinstance(payloads, str | bytes | Mapping | Set) or not isinstance(payloads, Iterable):
        shown = reprlib.repr(payloads)
        raise InputError(f"payloads must be a sequence with one entry for each item, not {shown}")
    texts = json_texts(list(payloads), _payload_fault)
    return [None if text == "null" else text for text in texts]
