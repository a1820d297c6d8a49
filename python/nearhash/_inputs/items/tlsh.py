"""TLSH digests. They are stored with each bucket in unary, as `docs/format.md` says."""

from __future__ import annotations

import re
import reprlib
from typing import Any

import numpy as np

from ..._errors import RowError
from .batch import Batch
from .spellings import texts_of

#: The bytes of a stored digest that hold its buckets. Three more follow.
UNARY_BYTES = 48
_DIGEST = r"(?:[Tt]1)?([0-9A-Fa-f]{70})"


def encode_digests(items: Any) -> Batch:
    single = isinstance(items, str)
    texts = [items] if single else texts_of(items, "a TLSH digest")
    digits = "".join(_digits(row, item) for row, item in enumerate(texts))
    raw = np.frombuffer(bytes.fromhex(digits), np.uint8).reshape(-1, 35)
    high, low = (np.packbits(np.unpackbits(raw[:, 3:], axis=1)[:, at::2], axis=1) for at in (0, 1))
    header = _with_length_swapped(raw[:, :3])
    return Batch(np.hstack([high | low, high, high & low, header]), 8 * (UNARY_BYTES + 3), single)


def decode_digest(item: bytes) -> str:
    stored = np.frombuffer(item, np.uint8)
    values = np.unpackbits(stored[:UNARY_BYTES]).reshape(3, -1).sum(axis=0, dtype=np.uint8)
    body = np.packbits(np.stack([values >> 1, values & 1], axis=1))
    header = _with_length_swapped(stored[None, UNARY_BYTES:])
    return f"T1{(header.tobytes() + body.tobytes()).hex().upper()}"


def _with_length_swapped(headers: Any) -> Any:
    """The text has the low digit of the length first."""
    swapped = headers.copy()
    swapped[:, 1] = headers[:, 1] << 4 | headers[:, 1] >> 4
    return swapped


def _digits(row: int, item: str) -> str:
    if match := re.fullmatch(_DIGEST, item):
        return match[1]
    if item == "TNULL":
        raise RowError(row, "is 'TNULL': its data was too short or uniform for a digest")
    raise RowError(
        row, f"must be a TLSH digest, 'T1' and 70 hexadecimal digits, not {reprlib.repr(item)}"
    )
