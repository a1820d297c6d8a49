"""Users' keys, as the core takes them: an `int64` array or a list of `str`."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Iterable, KeysView, Set
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from . import dataframes

if TYPE_CHECKING:
    from uuid import UUID

Key: TypeAlias = "int | np.integer[Any] | str | UUID | os.PathLike[str]"
Keys: TypeAlias = "Key | Iterable[Key]"
Encoded: TypeAlias = NDArray[np.int64] | list[str]

MAX_CHARACTERS = 1 << 20
_INT64 = range(-(2**63), 2**63)


def _is_int(key: object) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


def _plain(key: object) -> object:
    """A UUID or a path is stored as its text."""
    key = os.fsdecode(key) if isinstance(key, os.PathLike) else dataframes.plain(key)
    return str(key) if dataframes.is_instance(key, "uuid", "UUID") else key


def encode_keys(keys: Any, name: str = "keys") -> Encoded:
    """One key, or any collection of keys of one type. `name` is the argument's, for errors."""
    keys = dataframes.only_column(keys, name)
    if dataframes.is_column(keys) and _is_int(dataframes.plain(next(iter(keys), None))):
        keys = dataframes.as_array(keys)
    if isinstance(keys := dataframes.as_list(keys), np.ndarray):
        keys = keys[:, 0] if keys.shape[1:] == (1,) else keys
        if keys.ndim == 1 and keys.dtype.kind == "i":
            return np.array(keys, dtype=np.int64)
        keys = keys.tolist()
    if isinstance(keys, str | bytes | bytearray) or not isinstance(keys, Iterable):
        keys = [keys]
    if not set(map(type, keys := list(keys))) <= {int, str}:
        keys = [_plain(key[0] if dataframes.is_cursor_row(key) else key) for key in keys]
    if keys and all(isinstance(key, str) for key in keys):
        if len(longest := max(keys, key=len)) > MAX_CHARACTERS:
            raise InputError(
                f"{name} may have {MAX_CHARACTERS:,} characters each, "
                f"but row {keys.index(longest)} has {len(longest):,}"
            )
        return keys  # type: ignore[no-any-return]
    if set(map(type, keys)) == {int} and min(keys) in _INT64 and max(keys) in _INT64:
        return np.array(keys, dtype=np.int64)
    # Beside a missing value, pandas turns ints into floats.
    for row in (row for row, key in enumerate(keys) if dataframes.is_missing(key)):
        raise InputError(f"{name} must be int or str, but row {row} is missing")
    for row, key in enumerate(keys):
        if not isinstance(key, str) and not _is_int(key):
            raise InputError(f"{name} must be int or str, but row {row} is {reprlib.repr(key)}")
        if isinstance(key, str) != isinstance(keys[0], str):
            shown = f"row 0 is {reprlib.repr(keys[0])} and row {row} is {reprlib.repr(key)}"
            raise InputError(f"{name} must be all int or all str, but {shown}")
        if not isinstance(key, str) and int(key) not in _INT64:
            raise InputError(f"{name} must fit int64, but row {row} does not")
    return np.array([int(key) for key in keys], dtype=np.int64)


def encode_ordered_keys(keys: object) -> Encoded:
    """Keys that are matched with items by position."""
    if isinstance(keys, Set) and not isinstance(keys, KeysView) and len(keys) > 1:
        raise InputError("keys is a set, which has no order to match the items by; give a list")
    return encode_keys(keys)


def is_one_key(keys: object) -> bool:
    """Whether it is no collection of them."""
    if isinstance(keys, np.ndarray):
        return keys.ndim == 0
    return isinstance(keys, str | bytes | bytearray) or not isinstance(keys, Iterable)


def encode_key(key: Any) -> Encoded:
    """One key to look up. What cannot be a key becomes no key at all, and so is not found."""
    if type(key) not in (int, str):
        key = _plain(key)
    if isinstance(key, str):
        return [key] if len(key) <= MAX_CHARACTERS else []
    return np.array([key] if _is_int(key) and int(key) in _INT64 else [], dtype=np.int64)
