"""Payloads as JSON text."""

from __future__ import annotations

import json
import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from ._errors import InputError, decoding

MAX_BYTES = 64 << 20
MAX_DEPTH = 256


class _LimitError(Exception):
    pass


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return value.tolist()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=_plain)


def _extent(value: object, room: int, known: dict[int, tuple[int, int]]) -> tuple[int, int]:
    """The least characters of a value as JSON, and its depth, which may be at most `room`.

    It takes no longer if containers are shared, however large that makes the text.
    """
    if isinstance(value, np.ndarray):
        return value.size, 0
    if not isinstance(value, dict | list | tuple):
        return len(value) if isinstance(value, str) else 1, 0
    if room > 0 and id(value) not in known:
        size, depth = 1 + len(value), 0
        for member in value.values() if isinstance(value, dict) else value:
            characters, below = _extent(member, room - 1, known)
            size, depth = size + characters, max(depth, below)
        for name in value if isinstance(value, dict) else ():
            # `json` would turn other names into strings, and so give back something else.
            if not isinstance(name, str):
                raise TypeError(f"the name {reprlib.repr(name)} in it is not a str")
            size += len(name)
        known[id(value)] = size, depth + 1
    if room == 0 or known[id(value)][1] > room:
        raise _LimitError(f"is circular, or nested deeper than the limit of {MAX_DEPTH}")
    return known[id(value)]


def _encode_one(row: int, payload: object) -> str | None:
    if payload is None:
        return None
    try:
        if _extent(payload, MAX_DEPTH, {})[0] > MAX_BYTES or (
            len(text := _ENCODER.encode(payload)) > MAX_BYTES
        ):
            raise _LimitError(f"is larger than the limit of {MAX_BYTES:,} bytes of JSON")
    except _LimitError as error:
        raise InputError(f"the payload of row {row} {error}") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the payload of row {row} is not JSON: {error}") from None
    return text


def decode(stored: bytes) -> Any:
    with decoding("payload"):
        return json.loads(stored)


def encode(payloads: object, *, single: bool) -> list[str | None] | None:
    """One item takes one payload, which may itself be a list. A batch takes one for each item."""
    if payloads is None:
        return None
    if single:
        return [_encode_one(0, payloads)]
    if isinstance(payloads, str | bytes | Mapping | Set) or not isinstance(payloads, Iterable):
        shown = reprlib.repr(payloads)
        raise InputError(f"payloads must be a sequence with one entry for each item, not {shown}")
    return [_encode_one(row, payload) for row, payload in enumerate(payloads)]
