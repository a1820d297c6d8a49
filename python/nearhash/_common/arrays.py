"""Small tools for arrays."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def checked_distances(distance: ArrayLike) -> Floats:
    array = np.asarray(distance)
    if array.dtype.kind not in "iuf" or not (array >= 0).all():
        raise checks.refuse("distance", "a number of at least 0, or an array of them", distance)
    return array.astype(np.float64)


def picked(values: Any, rows: Ints) -> Any:
    """Those of a list, an array or their like that are at `rows`."""
    if isinstance(values, np.ndarray):
        return values[rows]
    return values.take(rows) if hasattr(values, "take") else [values[at] for at in rows.tolist()]


def boxed(values: Collection[Any]) -> NDArray[np.object_]:
    """An array of exactly these objects, even if they are tuples."""
    return np.fromiter(values, object, len(values))


def runs(starts: Ints, ends: Ints) -> list[tuple[int, int]]:
    """Some spans, with those joined that follow each other directly."""
    if not len(starts):
        return []
    firsts = np.flatnonzero(np.concatenate([[True], starts[1:] != ends[:-1]]))
    lasts = np.append(firsts[1:], len(ends)) - 1
    return list(zip(starts[firsts].tolist(), ends[lasts].tolist(), strict=True))


def decimals(numbers: Any) -> Any:
    """Narrow floats as the shortest decimals that they stand for, so that 0.7 stays 0.7."""
    is_narrow = numbers.dtype.kind == "f" and numbers.dtype.itemsize < 8
    return np.asarray(numbers).astype(str).astype(np.float64) if is_narrow else numbers
