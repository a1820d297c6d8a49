"""Items under tanimoto: bit codes, and the forms in which chemists hold single bits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import RowError
from .. import dataframes
from .batch import Batch, check_dim, is_sparse
from .bits import are_bit_strings, encode_bits

#: So many bits are unpacked at a time.
_STEP = 1 << 24
#: Among so many bytes of packed bits that are not zero, nearly surely one is 64 or more.
_TELLING = 48


def encode_fingerprints(items: Any, known_dim: Callable[[], int | None]) -> Batch:
    dim = known_dim()
    if is_sparse(items):
        rows = (items.reshape(1, -1) if items.ndim == 1 else items).tocsr()
        return _packed(lambda part: rows[part].toarray(), *rows.shape, single=items.ndim == 1)
    if _is_rdkits(items) or (isinstance(items, str) and _are_spelt_out([items], dim)):
        return _from_spelt([items])._replace(single=True)
    items = dataframes.as_array(dataframes.unless_matrix(items))
    array = np.asarray(items) if hasattr(items, "__array__") else None
    is_collection = not isinstance(items, str | bytes | bytearray | memoryview | Mapping | Set)
    if (
        (array is None or array.dtype.kind in "OUT")
        and isinstance(items, Iterable)
        and is_collection
    ):
        items = list(array.flat if array is not None and array.shape[1:] == (1,) else items)
        if any(map(_is_rdkits, items)) or _are_spelt_out(items, dim):
            return _from_spelt(items)
        array = _numbers(items)
    if array is None or not array.size or array.ndim not in (1, 2) or _are_packed(array, dim):
        return encode_bits(items, known_dim)
    rows = np.atleast_2d(array)
    return _packed(rows.__getitem__, *rows.shape, single=array.ndim == 1)


def _numbers(items: list[Any]) -> NDArray[Any] | None:
    """Those of a flat list, or of rows of one length."""
    if not all(
        isinstance(it, int | float | np.generic | list | tuple | np.ndarray) for it in items
    ):
        return None
    try:
        array = np.array(items)
    except ValueError:
        return None
    is_codes = array.ndim == 1 and array.dtype.kind == "f" and all(type(it) is int for it in items)
    return None if is_codes else array


def _are_packed(array: NDArray[Any], dim: int | None) -> bool:
    """Whether `array` is anything but single bits, or counts that were meant as such."""
    kind, size, width = array.dtype.kind, array.dtype.itemsize, array.shape[-1]
    if kind not in "iu":
        return kind != "f"
    words = 1 if array.ndim == 1 and size > 1 else width
    if dim is not None and dim != width and -(-dim // 8) == size * words:
        return True
    low, high = int(array.min()), int(array.max())
    if low >= 0 and high <= 1:
        return False
    is_small = low >= 0 and high < 64 and np.count_nonzero(array) >= _TELLING
    are_counts = is_small and width >= 64 and (array.ndim == 2 or size == 1)
    return not (dim == width > 1 or (dim is None and are_counts))


def _packed(rows: Callable[[slice], Any], count: int, dim: int, *, single: bool) -> Batch:
    check_dim(count, dim, "bits")
    packed, step = np.empty((count, -(-dim // 8)), np.uint8), max(1, _STEP // max(dim, 1))
    for start in range(0, count, step):
        part = rows(slice(start, start + step))
        bits = part == 1
        if np.count_nonzero(part) != np.count_nonzero(bits):
            row, column = np.argwhere((part != 0) & ~bits)[0]
            raise RowError(
                start + row,
                f"holds {part[row, column]} at bit {column}, but tanimoto compares 0 and 1; give "
                "counts as `items > 0`, and for packed bits give dim",
            )
        packed[start : start + step] = np.packbits(bits, axis=1)
    return Batch(packed, dim, single)


def _is_rdkits(item: object) -> bool:
    return type(item).__module__.startswith("rdkit.")


def _are_spelt_out(items: list[Any], dim: int | None) -> bool:
    """Whether they are texts with a 0 or a 1 for each bit."""
    if dim is None:
        return are_bit_strings(items)
    return bool(items) and all(isinstance(it, str) and len(it) == dim > 1 for it in items)


def _from_spelt(items: list[Any]) -> Batch:
    """From such texts, or from RDKit's bit vectors."""

    def size(row: int) -> int:
        item = items[row]
        if isinstance(item, str) or hasattr(item, "ToBitString"):
            return len(item)
        shown = "missing" if dataframes.is_missing(item) else f"a {type(item).__name__}"
        raise RowError(row, f"must be a bit vector, such as GetFingerprint gives, but is {shown}")

    def spelt(row: int) -> str:
        if size(row) != dim:
            raise RowError(row, f"has {size(row)} bits, but the first has {dim}")
        text = items[row] if isinstance(items[row], str) else items[row].ToBitString()
        if isinstance(items[row], str) and text.strip("01"):
            raise RowError(row, "has a character for each bit, but not only 0 and 1")
        return str(text)

    def digits(part: slice) -> Any:
        joined = "".join(map(spelt, range(len(items))[part])).encode()
        return np.frombuffer(joined, np.uint8).reshape(-1, dim) & 1

    dim = size(0)
    return _packed(digits, len(items), dim, single=False)
