"""Reading what is stored under some keys."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.items import Batch, unpacked
from .._inputs.keys import Encoded, encode_key, encode_keys, is_one_key

if TYPE_CHECKING:
    from .connection import Opened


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


def stored_batch(opened: Opened, keys: Any) -> tuple[Batch, NDArray[np.int64]]:
    """The items of those `keys` that it has, and the row of each key among them, or else −1."""
    found = opened.reader().items(encode_keys(keys)) if len(keys) else []
    is_there, stored = np.array([it is not None for it in found], bool), list(filter(None, found))
    data, offsets = np.frombuffer(b"".join(stored), np.uint8), np.cumsum([0, *map(len, stored)])
    dim = 0 if opened.is_sparse() else opened.dim() or 0
    return unpacked(data, offsets, dim, opened.settings), np.where(
        is_there, is_there.cumsum() - 1, -1
    )


def missing(key: Any) -> KeyError:
    """The error for an encoded key."""
    return KeyError(key if isinstance(key, str) else int(key))
