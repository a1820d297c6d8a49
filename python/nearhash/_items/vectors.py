"""Vectors. The core checks for NaN, infinity and the dimension, on all threads."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .batch import Batch, check_dim, is_sparse

_FLOAT32 = np.dtype(np.float32)
_LARGEST = float(np.finfo(np.float32).max)


def encode_vectors(items: object) -> Batch:
    """Copies nothing if `items` is a contiguous `float32` array."""
    array = items if type(items) is np.ndarray else _to_array(items)
    single = array.ndim == 1 and array.size > 0
    if array.ndim == 1:
        array = array[None] if single else array.reshape(0, 0)
    elif array.ndim != 2:
        got = reprlib.repr(items) if array.ndim == 0 else f"a {array.ndim}-D array"
        raise InputError(f"items must be a vector or a 2-D array of vectors, not {got}")
    check_dim(len(array), array.shape[1], "coordinates")
    if array.dtype != _FLOAT32 or not array.flags.c_contiguous or not array.flags.aligned:
        array = _to_float32(array)
    return Batch(array, array.shape[1], single)


def _to_array(items: Any) -> NDArray[Any]:
    if is_sparse(items):
        raise InputError("items is a sparse matrix, which only jaccard takes; use .toarray()")
    if isinstance(items, np.ma.MaskedArray) and np.ma.is_masked(items):
        row = np.argwhere(np.atleast_2d(items.mask))[0, 0]
        raise InputError(f"row {row} holds a masked value")
    if isinstance(items, Iterator):
        items = list(items)
    try:
        array = np.asarray(items)
    except ValueError as error:
        sizes = [len(row) if hasattr(row, "__len__") else 1 for row in items]
        for row, size in enumerate(sizes):
            if size != sizes[0]:
                message = f"row {row} has {size} coordinates, but row 0 has {sizes[0]}"
                raise InputError(message) from None
        raise InputError(f"items is not an array of numbers: {error}") from None
    # NumPy turns all numbers into strings if one value is a string, which would hide its row.
    return np.asarray(items, dtype=object) if array.dtype.kind in "US" else array


def _to_float32(array: NDArray[Any]) -> NDArray[np.float32]:
    if array.dtype.kind not in "biuf":
        for (row, column), value in np.ndenumerate(array):
            if not isinstance(value, numbers.Real) or isinstance(value, np.timedelta64):
                shown = reprlib.repr(value)
                raise InputError(
                    f"row {row} holds {shown} at coordinate {column}, not a real number"
                )
    try:
        with np.errstate(over="raise", under="ignore", invalid="ignore"):
            return np.array(array, dtype=np.float32, order="C")
    except (FloatingPointError, OverflowError):
        with np.errstate(invalid="ignore"):
            row, column = np.argwhere(abs(array) > _LARGEST)[0]
        raise InputError(f"row {row} overflows float32 at coordinate {column}") from None
