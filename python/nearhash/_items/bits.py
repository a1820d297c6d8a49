"""Bit codes, packed with the first bit in the top of the first byte, as `numpy.packbits` does."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .batch import Batch, check_dim

_FORMS = "bytes, an int, or an array of uint8 (packed bits) or bool"
_UINT8 = np.dtype(np.uint8)
_ONE_ITEM = (bytes, bytearray, memoryview, int, np.integer)


def encode_bits(items: Any, known_dim: Callable[[], int | None]) -> Batch:
    # One packed code, as a query in a loop would be, needs none of what follows.
    is_packed = type(items) is np.ndarray and items.ndim == 1 and items.dtype == _UINT8
    if is_packed and 8 * len(items) == known_dim() and items.flags.c_contiguous:
        return Batch(items[None], 8 * len(items), True)
    if isinstance(items, _ONE_ITEM):
        return _from_list([items], known_dim())._replace(single=True)
    if hasattr(items, "__array__") and (array := np.asarray(items)).dtype != object:
        return _from_array(array, known_dim())
    if isinstance(items, str | Mapping | Set) or not isinstance(items, Iterable):
        raise InputError(f"items must be {_FORMS}, or a list of them, not {reprlib.repr(items)}")
    items = list(items)
    if items and all(
        isinstance(bit, int | np.integer | np.bool_) and bit in (0, 1) for bit in items
    ):
        raise InputError(
            "items is a flat list of 0s and 1s, which is ambiguous: "
            "give an array of bool for one code, or of uint64 for a batch of ints"
        )
    return _from_list(items, known_dim())


def _from_array(array: NDArray[Any], dim: int | None) -> Batch:
    kind, size = array.dtype.kind, array.dtype.itemsize
    if array.shape == (0,):
        return _from_list([], dim)
    if array.ndim == 1 and (kind, size) == ("u", 8) and dim not in (None, 64):
        return _from_list(array.tolist(), dim)
    if array.ndim not in (1, 2) or (kind, size) not in (("b", 1), ("u", 1), ("u", 8)):
        raise InputError(
            f"items is a {array.ndim}-D array of {array.dtype}, but must be a 1-D or 2-D array of "
            "uint8 (packed bits), bool or uint64"
        )
    single = array.ndim == 1 and size == 1
    if array.ndim == 1:
        array = array[None] if single else array[:, None]
    if kind == "b":
        check_dim(len(array), array.shape[1], "bits")
        return Batch(np.ascontiguousarray(np.packbits(array, axis=1)), array.shape[1], single)
    packed = np.ascontiguousarray(array, dtype=f">u{size}").view(np.uint8)
    return Batch(packed, _bits_in(packed, dim), single)


def _bits_in(packed: NDArray[np.uint8], dim: int | None, first_row: int = 0) -> int:
    """The length of packed codes: `dim` if they have its number of bytes."""
    rows, width = packed.shape
    check_dim(rows, 8 * width, "bits")
    if dim is None or rows == 0 or dim == 8 * width:
        return int(8 * width)
    if width != -(-dim // 8):
        hint = "; uint8 means packed bits, so give single bits as bool" if width == dim else ""
        raise InputError(f"row {first_row} has {8 * width} bits, but dim is {dim}{hint}")
    if (overlong := np.flatnonzero(packed[:, -1] & (0xFF >> dim % 8))).size:
        raise InputError(f"row {first_row + overlong[0]} has bits set beyond dim, which is {dim}")
    return dim


def _from_list(items: list[Any], dim: int | None) -> Batch:
    codes = []
    for row, item in enumerate(items):
        code, bits = _one_code(row, item, dim)
        if dim is not None and bits != dim:
            raise InputError(f"row {row} has {bits} bits, but dim is {dim}")
        codes.append(code)
        dim = bits
    dim = dim or 0
    check_dim(len(codes), dim, "bits")
    packed = np.frombuffer(b"".join(codes), np.uint8).reshape(len(codes), -(-dim // 8))
    return Batch(packed, dim, single=False)


def _one_code(row: int, item: Any, dim: int | None) -> tuple[bytes, int]:
    if isinstance(item, int | np.integer) and not isinstance(item, bool):
        value, bits = int(item), dim or 64
        if value < 0 or value.bit_length() > bits:
            raise InputError(f"row {row} is an int that is negative or has more than {bits} bits")
        return (value << -bits % 8).to_bytes(-(-bits // 8), "big"), bits
    if isinstance(item, bytes | bytearray | memoryview):
        if 8 * len(code := bytes(item)) == dim:
            return code, 8 * len(code)
        item = np.frombuffer(code, np.uint8)
    elif isinstance(item, list | tuple) and all(isinstance(bit, bool | np.bool_) for bit in item):
        item = np.array(item, dtype=bool)
    if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype == bool:
        return np.packbits(item).tobytes(), len(item)
    if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype == np.uint8:
        return item.tobytes(), _bits_in(item[None], dim, row)
    raise InputError(f"row {row} must be {_FORMS}, not {reprlib.repr(item)}")
