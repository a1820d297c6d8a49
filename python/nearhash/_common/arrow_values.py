"""The values of any Arrow column as Python's, the same with and without pandas.

Python's times have neither nanoseconds nor years beyond 9999. Such a moment becomes its ISO text,
and such a duration its seconds.
"""

from __future__ import annotations

import datetime
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .arrays import decimals

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
#: Python's durations end at so many seconds.
_LONGEST = 999_999_999 * 86_400


def values_of(column: Any, *, as_decimals: bool = False) -> list[Any]:
    """With `as_decimals`, a narrow float is the shortest decimal that it stands for."""
    import pyarrow as pa

    inner = functools.partial(values_of, as_decimals=as_decimals)

    if isinstance(column, pa.ChunkedArray):
        return [value for chunk in column.chunks for value in inner(chunk)]
    type_, types = column.type, pa.types
    if isinstance(type_, pa.BaseExtensionType):
        has_own_values = type_.extension_name in ("arrow.uuid", "arrow.bool8")
        return list(column.to_pylist()) if has_own_values else inner(column.storage)
    if types.is_dictionary(type_):
        return inner(column.dictionary_decode())
    if types.is_run_end_encoded(type_):
        values, rows = inner(column.values), column.offset + np.arange(len(column))
        return [values[at] for at in np.searchsorted(column.run_ends.to_pylist(), rows, "right")]
    if types.is_temporal(type_) and not types.is_interval(type_):
        return _times(column, pa)
    if types.is_struct(type_):
        names = distinct_names([it.name for it in type_])
        return _unless_null(column, objects_of(names, map(inner, column.flatten()), len(column)))
    if types.is_map(type_):
        bounds = column.offsets.to_pylist()
        entries = [[*it.values()] for it in inner(column.values[bounds[0] : bounds[-1]])]
        spans = itertools.pairwise(it - bounds[0] for it in bounds)
        return _unless_null(column, [entries[start:end] for start, end in spans])
    if hasattr(type_, "value_type"):
        members = iter(inner(column.flatten()))
        lengths = column.value_lengths().to_pylist()
        return [None if it is None else list(itertools.islice(members, it)) for it in lengths]
    if as_decimals and types.is_floating(type_) and type_.bit_width < 64:
        return _unless_null(column, decimals(column.to_numpy(zero_copy_only=False)).tolist())
    return list(column.to_pylist())


def objects_of(
    names: Sequence[str], columns: Iterable[list[Any]], count: int
) -> list[dict[str, Any]]:
    rows = zip(*columns, strict=True) if names else [()] * count
    return [dict(zip(names, row, strict=True)) for row in rows]


def distinct_names(names: Sequence[str]) -> list[str]:
    """A column that has no name of its own is known by its number."""
    given, distinct = set(names), dict[str, None]()
    for number, name in enumerate(names, 1):
        if name in distinct:
            name = f"column {number}"
            while name in given:
                name += "'"
        distinct[name] = None
    return list(distinct)


def _unless_null(column: Any, values: list[Any]) -> list[Any]:
    both = zip(values, column.is_null().to_pylist(), strict=True)
    return [None if is_null else value for value, is_null in both]


def _times(column: Any, pa: Any) -> list[Any]:
    type_ = column.type
    counts = column.view(pa.int32() if type_.bit_width == 32 else pa.int64()).to_pylist()
    if pa.types.is_duration(type_):
        return [None if it is None else _duration(it, _PER_SECOND[type_.unit]) for it in counts]
    if getattr(type_, "unit", None) == "ns":
        coarse = pa.time64("us") if pa.types.is_time(type_) else pa.timestamp("us", type_.tz)
        times = pa.array([it and it // 1000 for it in counts], pa.int64()).view(coarse).to_pylist()
        return [_finer(time, it and it % 1000) for time, it in zip(times, counts, strict=True)]
    try:
        return list(column.to_pylist())
    except (ValueError, OverflowError):
        return [_moment(*it) for it in zip(column, counts, strict=True)]


def _duration(count: int, per_second: int) -> datetime.timedelta | float:
    microseconds, rest = divmod(count * 10**6, per_second)
    if rest or abs(count) >= _LONGEST * per_second:
        return count / per_second
    return datetime.timedelta(microseconds=microseconds)


def _finer(time: Any, nanoseconds: int | None) -> Any:
    if not nanoseconds:
        return time
    start, _, rest = time.isoformat(timespec="microseconds").partition(".")
    return f"{start}.{rest[:6]}{nanoseconds:03}{rest[6:]}"


def _moment(scalar: Any, count: int) -> Any:
    try:
        return scalar.as_py()
    except (ValueError, OverflowError):
        unit: Any = getattr(scalar.type, "unit", "D" if scalar.type.bit_width == 32 else "ms")
        return str(np.datetime64(count, unit)) + "+00:00" * bool(getattr(scalar.type, "tz", None))
