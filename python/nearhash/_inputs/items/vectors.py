"""Vectors. The core checks for NaN, infinity and the dimension, on all threads."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, RowError
from .. import dataframes
from .batch import Batch, check_dim
from .sparse import are_sparse, is_sparse_item

_FLOAT32 = np.dtype(np.float32)
#: The least value that overflows `float16`.
_HALF_LIMIT = 65520
_LARGEST = float(np.finfo(np.float32).max)


def encode_vectors(items: object, dtype: str | None = None) -> Batch:
    """They must fit a narrow `dtype`. It copies nothing of a contiguous `float32` array."""
    array = items if type(items) is np.ndarray and items.dtype != object else _to_array(items)
    single = array.ndim == 1 and array.size > 0
    if array.ndim == 1:
        array = array[None] if single else array.reshape(0, 0)
    elif array.ndim != 2:
        got = reprlib.repr(items) if array.ndim == 0 else f"a {array.ndim}-D array"
        raise InputError(f"items must be a vector or a 2-D array of vectors, not {got}")
    check_dim(len(array), array.shape[1], "coordinates")
    if dtype not in (None, "float32"):
        array = _rounded(array, np.dtype(dtype))
    if array.dtype != _FLOAT32 or not array.flags.c_contiguous or not array.flags.aligned:
        array = _to_float32(array)
    return Batch(array, array.shape[1], single)


def unwrapped(items: Any) -> Any:
    """A column, a table or an iterator as an array of numbers or as a list of rows."""
    if type(items) is np.ndarray and items.dtype != object:
        return items
    items = dataframes.as_array(dataframes.unless_matrix(items))
    is_boxed = isinstance(items, np.ndarray) and items.dtype == object and items.ndim == 1
    return list(items) if is_boxed or isinstance(items, Iterator) else items


def _to_array(items: Any) -> NDArray[Any]:
    if isinstance(items, np.ma.MaskedArray) and np.ma.is_masked(items):
        row = np.argwhere(np.atleast_2d(items.mask))[0, 0]
        raise RowError(row, "holds a masked value")
    if are_sparse(items := unwrapped(items)):
        raise RowError(
            0,
            "is sparse, and only an index under cosine or dot takes sparse vectors; "
            "make it dense, as .toarray() does",
        )
    if isinstance(items, list | tuple) and items and _is_foreign(items[0]):
        items = [from_tensor(dataframes.as_array(row)) for row in items]
    try:
        array = np.asarray(from_tensor(items))
    except ValueError as error:
        _require_even(items)
        raise InputError(f"items is not an array of numbers: {error}") from None
    # NumPy turns all numbers into strings if one value is a string, which would hide its row.
    return np.asarray(items, dtype=object) if array.dtype.kind in "US" else array


def _is_foreign(row: object) -> bool:
    return hasattr(type(row), "as_py") or dataframes.is_instance(row, "torch", "Tensor")


def from_tensor(items: Any) -> Any:
    """PyTorch gives NumPy no tensor that has a gradient, is on a GPU, or is of bfloat16."""
    if not dataframes.is_instance(items, "torch", "Tensor"):
        return items
    tensor = items.detach().cpu()
    return tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor


def _require_even(rows: Any) -> None:
    if (sparse := next((at for at, it in enumerate(rows) if is_sparse_item(it)), None)) is not None:
        raise RowError(sparse, "is sparse, but row 0 is dense")
    sizes = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for row, (values, size) in enumerate(zip(rows, sizes, strict=True)):
        if dataframes.is_missing(values):
            raise RowError(row, "is missing")
        if size != sizes[0]:
            raise RowError(row, f"has {size} coordinates, but row 0 has {sizes[0]}")


def as_stored(batch: Batch, dtype: str | None) -> Batch:
    """One that was encoded for `dtype`, with the very values that the index will hold."""
    if dtype != "float16" or not isinstance(batch.data, np.ndarray):
        return batch
    return batch._replace(data=batch.data.astype(np.float16).astype(np.float32))


def _rounded(array: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """From the values as given, of which `float32` might round a small fraction away."""
    if array.dtype.kind not in "biuf":
        _to_float32(array)
        array = array.astype(np.float64)
    if array.dtype == dtype:
        return array
    # The core rounds these as it stores them, which spares two copies.
    is_halved = array.dtype == _FLOAT32 and dtype == np.float16 and array.size > 0
    if is_halved and -_HALF_LIMIT < array.min() <= array.max() < _HALF_LIMIT:
        return array
    with np.errstate(all="ignore"):
        rounded = array.astype(dtype)
    if (is_lost := ~np.isfinite(rounded) if dtype.kind == "f" else rounded != array).any():
        row, column = np.unravel_index(is_lost.argmax(), array.shape)
        held = f"{array[row, column]} at coordinate {column}"
        raise RowError(row, f"holds {held}, which {dtype} cannot hold")
    return rounded


def _to_float32(array: NDArray[Any]) -> NDArray[np.float32]:
    # bfloat16 and its like are of no kind that NumPy knows.
    if array.dtype.kind not in "biuf" and not np.can_cast(array.dtype, np.float32):
        for (row, column), value in np.ndenumerate(array):
            if not isinstance(value, numbers.Real) or isinstance(value, np.timedelta64):
                shown = reprlib.repr(value)
                raise RowError(row, f"holds {shown} at coordinate {column}, not a real number")
    try:
        with np.errstate(over="raise", under="ignore", invalid="ignore"):
            return np.array(array, dtype=np.float32, order="C")
    except (FloatingPointError, OverflowError):
        with np.errstate(invalid="ignore"):
            row, column = np.argwhere(abs(array) > _LARGEST)[0]
        raise RowError(row, f"overflows float32 at coordinate {column}") from None
