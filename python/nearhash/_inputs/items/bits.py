"""Bit codes, packed with the first bit in the top of the first byte, as `numpy.packbits` does."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, RowError
from .. import dataframes
from .batch import Batch, check_dim

_FORMS = "bytes, an int, hex digits, an ImageHash, or an array of bool or of packed bits"
_UINT8 = np.dtype(np.uint8)
_ONE_ITEM = (bytes, bytearray, memoryview, int, np.integer, str)
_HEX = r"(0[xX])?([0-9a-fA-F]+)"
#: The widths of the signed integers in which databases keep codes.
_SIGNED_BITS = (32, 64)


def encode_bits(items: Any, known_dim: Callable[[], int | None]) -> Batch:
    # One packed code, as a query in a loop would be, needs none of what follows.
    is_packed = type(items) is np.ndarray and items.ndim == 1 and items.dtype == _UINT8
    if is_packed and 8 * len(items) == known_dim() and items.flags.c_contiguous:
        return Batch(items[None], 8 * len(items), True)
    items = dataframes.as_array(dataframes.unless_matrix(items))
    if isinstance(items, _ONE_ITEM) or _is_image_hash(items):
        return _from_list([items], known_dim())._replace(single=True)
    if hasattr(items, "__array__") and (array := np.asarray(items)).dtype.kind not in "OUT":
        return _from_array(array, known_dim())
    if isinstance(items, Mapping | Set) or not isinstance(items, Iterable):
        raise InputError(f"items must be {_FORMS}, or a list of them, not {reprlib.repr(items)}")
    items = list(items.flat if isinstance(items, np.ndarray) and items.shape[1:] == (1,) else items)
    if items and all(
        isinstance(bit, int | np.integer | np.bool_) and bit in (-1, 0, 1) for bit in items
    ):
        raise _ambiguous("a flat list")
    # Whether signed bytes are single bits is judged from all the rows.
    if items and all(_are_signed_bytes(it) and it.shape == items[0].shape for it in items):
        return _from_array(np.array(items), known_dim())
    return _from_list(items, known_dim())


def _are_signed_bytes(item: object) -> bool:
    return isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype == np.int8


def _is_image_hash(item: object) -> bool:
    return dataframes.is_instance(item, "imagehash", "ImageHash")


def _ambiguous(what: str) -> InputError:
    return InputError(
        f"items is {what} of only 0 and ±1, which is ambiguous: give single bits as an array of "
        "bool, such as `items > 0`, or codes as an array of uint64 or of packed uint8"
    )


def _from_array(array: NDArray[Any], dim: int | None) -> Batch:
    kind, size = array.dtype.kind, array.dtype.itemsize
    if array.shape == (0,):
        return _from_list([], dim)
    is_suitable = kind in "biu" and (size in (1, 8) or (size, array.ndim) == (4, 1))
    if array.ndim not in (1, 2) or not is_suitable:
        if kind == "f" and array.ndim == 1 and (missing := np.flatnonzero(np.isnan(array))).size:
            raise RowError(missing[0], "is missing, and so the codes have become floats")
        raise InputError(
            f"items is a {array.ndim}-D array of {array.dtype}, but must be a 1-D or 2-D array of "
            "bool, of uint8 or int8 (packed bits), or of uint64 or int64"
        )
    if kind == "i":
        array = _unsigned(array)
    if array.ndim == 1 and size > 1 and dim not in (None, 8 * size):
        return _from_list(array.tolist(), dim)
    single = array.ndim == 1 and size == 1
    if array.ndim == 1:
        array = array[None] if single else array[:, None]
    if kind == "b":
        check_dim(len(array), array.shape[1], "bits")
        return Batch(np.ascontiguousarray(np.packbits(array, axis=1)), array.shape[1], single)
    packed = np.ascontiguousarray(array, dtype=f">u{size}").view(np.uint8)
    return Batch(packed, _bits_in(packed, dim), single)


def _unsigned(array: NDArray[Any]) -> NDArray[Any]:
    """Signed bytes are packed bits less 128. Wider integers are in two's complement."""
    low, high = (int(array.min()), int(array.max())) if array.size else (2, 256)
    if low >= -1 and high <= 1:
        raise _ambiguous(f"an array of {array.dtype}")
    if array.itemsize == 1:
        return array.view(np.uint8) ^ np.uint8(0x80)
    if array.ndim == 2 and array.shape[1] > 1 and low >= -128 and high <= 255:
        raise InputError(
            f"items is an array of {array.dtype} whose values are all bytes, which is ambiguous: "
            "give packed bits as uint8 or int8, or words of 64 bits as uint64"
        )
    return array.astype(f"u{array.itemsize}")


def _bits_in(packed: NDArray[np.uint8], dim: int | None, first_row: int = 0) -> int:
    """The length of packed codes: `dim` if they have its number of bytes."""
    rows, width = packed.shape
    check_dim(rows, 8 * width, "bits")
    if dim is None or rows == 0 or dim == 8 * width:
        return int(8 * width)
    if width != -(-dim // 8):
        hint = "; uint8 means packed bits, so give single bits as bool" if width == dim else ""
        raise RowError(first_row, f"has {8 * width} bits, but dim is {dim}{hint}")
    if (overlong := np.flatnonzero(packed[:, -1] & (0xFF >> dim % 8))).size:
        raise RowError(first_row + overlong[0], f"has bits set beyond dim, which is {dim}")
    return dim


def _from_list(items: list[Any], dim: int | None) -> Batch:
    if dim is None and are_bit_strings(items):
        raise InputError(
            "items holds texts of only 0s and 1s, which is ambiguous: give single bits as an array "
            "of bool, or for hex digits give dim"
        )
    codes = []
    for row, item in enumerate(items):
        code, bits = _one_code(row, item, dim)
        if dim is not None and bits != dim:
            raise RowError(row, f"has {bits} bits, but dim is {dim}")
        codes.append(code)
        dim = bits
    dim = dim or 0
    check_dim(len(codes), dim, "bits")
    packed = np.frombuffer(b"".join(codes), np.uint8).reshape(len(codes), -(-dim // 8))
    return Batch(packed, dim, single=False)


def are_bit_strings(items: list[Any]) -> bool:
    """The 16 hex digits of a plain picture may well be only 0s and 1s."""
    are_long = all(isinstance(it, str) and len(it) > 16 and not it.strip("01") for it in items)
    return are_long and any("1" in it for it in items)


def _one_code(row: int, item: Any, dim: int | None) -> tuple[bytes, int]:
    if isinstance(item, int | np.integer) and not isinstance(item, bool):
        return _from_int(row, int(item), dim or 64)
    if isinstance(item, str) and (match := re.fullmatch(_HEX, item)):
        return _from_hex(row, match[2], dim, has_prefix=bool(match[1]))
    if isinstance(item, bytes | bytearray | memoryview):
        if 8 * len(code := bytes(item)) == dim:
            return code, 8 * len(code)
        item = np.frombuffer(code, np.uint8)
    elif isinstance(item, list | tuple) and all(isinstance(bit, bool | np.bool_) for bit in item):
        item = np.array(item, dtype=bool)
    elif _is_image_hash(item):
        item = np.ravel(item.hash).astype(bool)
    elif dataframes.is_cursor_row(item):
        return _one_code(row, item[0], dim)
    if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype == bool:
        return np.packbits(item).tobytes(), len(item)
    if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype in (np.uint8, np.int8):
        packed = item if item.dtype == np.uint8 else _unsigned(item)
        return packed.tobytes(), _bits_in(packed[None], dim, row)
    shown = "but it is missing" if dataframes.is_missing(item) else f"not {reprlib.repr(item)}"
    raise RowError(row, f"must be {_FORMS}, {shown}")


def _from_int(row: int, value: int, bits: int) -> tuple[bytes, int]:
    if bits in _SIGNED_BITS and -(1 << bits - 1) <= value < 0:
        value += 1 << bits
    if value < 0 or value.bit_length() > bits:
        raise RowError(row, f"is an int that is negative or has more than {bits} bits")
    return (value << -bits % 8).to_bytes(-(-bits // 8), "big"), bits


def _from_hex(row: int, digits: str, dim: int | None, *, has_prefix: bool) -> tuple[bytes, int]:
    """`hex` leaves out leading zeros, and `ImageHash` pads a code at the front to whole digits."""
    bits = max(64, 4 * len(digits)) if has_prefix else 4 * len(digits)
    if dim is not None and (has_prefix or len(digits) == -(-dim // 4)):
        bits = dim
    return _from_int(row, int(digits, 16), bits)
