"""Names of nodes and of tags, and their numbers."""

from __future__ import annotations

import contextlib
import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._inputs.dataframes import is_missing


def sequence(name: str, values: Any) -> NDArray[Any]:
    """The argument `name` as an array of `int64`, if all are whole numbers, or else of objects."""
    if hasattr(values, "__array__"):
        array = np.asarray(values)
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping | Set):
        array = np.fromiter(values, object)
    else:
        raise InputError(f"{name} must be a sequence, not {reprlib.repr(values)}")
    if array.ndim != 1:
        raise InputError(f"{name} must be a sequence, not a {array.ndim}-D array")
    if array.dtype.kind == "i":
        return array.astype(np.int64, copy=False)
    kinds = set(map(type, array)) if array.dtype == object else {array.dtype.type}
    if all(issubclass(kind, int | float | np.integer | np.floating) for kind in kinds):
        with contextlib.suppress(OverflowError, ValueError), np.errstate(invalid="ignore"):
            if ((whole := array.astype(np.int64)) == array).all():
                return whole
    return array.astype(object, copy=False)


def missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where there is `None`, NaN, pandas's `NA` or an empty string."""
    if values.dtype != object:
        return np.zeros(len(values), bool)
    return np.fromiter(map(_is_missing, values), bool, len(values))


def _is_missing(value: object) -> bool:
    return not value if isinstance(value, str) else is_missing(value)


def require_all(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if (rows := np.flatnonzero(missing(values))).size:
        raise InputError(f"{name} has no name in row {rows[0]}, but {values[rows[0]]!r}")
    return values


def numbered(*parts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The distinct names, and the position among them of each name in `parts`.

    They are sorted if they can be, so that the order of edges has no effect on a simulation.
    """
    values = np.concatenate(parts)
    if values.dtype != object:
        if not len(values) or int(values.max()) - int(least := values.min()) > 4 * len(values):
            return np.unique(values, return_inverse=True)
        values -= least
        is_used = np.bincount(values) > 0
        return np.flatnonzero(is_used) + least, (np.cumsum(is_used) - 1)[values]
    try:
        names = list(dict.fromkeys(values))
    except TypeError as error:
        raise InputError(f"a name must be hashable ({error})") from None
    with contextlib.suppress(TypeError):
        names = sorted(names)
    numbers = {name: number for number, name in enumerate(names)}
    positions = np.fromiter(map(numbers.__getitem__, values), np.int64, len(values))
    return np.fromiter(names, object), positions
