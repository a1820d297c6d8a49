"""Reading what is stored under some keys."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._inputs.keys import Encoded, encode_key, encode_keys, is_one_key


def values_of(
    keys: Any, read: Callable[[Encoded], list[bytes | None]], decode: Callable[[bytes], Any]
) -> Any:
    """The value of one key, or a list with those of several."""
    if is_one_key(keys):
        if (stored := next(iter(read(encode_key(keys))), None)) is None:
            raise KeyError(keys)
        return decode(stored)
    names, values = encode_keys(keys), []
    for key, stored in zip(names, read(names), strict=True):
        if stored is None:
            raise missing(key)
        values.append(decode(stored))
    return values


def missing(key: Any) -> KeyError:
    """The error for an encoded key."""
    return KeyError(key if isinstance(key, str) else int(key))
