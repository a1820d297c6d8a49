"""The form in which the keys of rows travel. A cluster's shuffle goes through Arrow, which would
change or refuse all but plain numbers and bytes."""

from __future__ import annotations

import io
import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import boxed

#: No pickle begins so.
_TEXT = b"t"


def sealed(keys: NDArray[Any]) -> NDArray[Any]:
    """Equal keys of one type stay equal."""
    return boxed([*map(_bytes_of, keys)]) if keys.dtype == object else keys


def unsealed(keys: NDArray[Any]) -> NDArray[Any]:
    return boxed([*map(_key_of, keys)]) if keys.dtype == object else keys


def _bytes_of(key: object) -> bytes:
    if isinstance(key, str):
        return _TEXT + key.encode("utf-8", "surrogatepass")
    pickler = pickle.Pickler(out := io.BytesIO())
    # Otherwise the bytes would tell whether two equal members are one object.
    pickler.fast = True
    pickler.dump(key.item() if isinstance(key, np.number) else key)
    return out.getvalue()


def _key_of(data: bytes) -> object:
    return data[1:].decode("utf-8", "surrogatepass") if data[:1] == _TEXT else pickle.loads(data)
