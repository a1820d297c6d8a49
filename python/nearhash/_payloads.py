"""Payloads as JSON text."""

from __future__ import annotations

import json
import reprlib
from collections.abc import Iterable, Mapping, Set

import numpy as np

from ._errors import InputError


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return value.tolist()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=_plain)


def _check_names(value: object) -> None:
    """`json` would turn other names into strings, and so give back something else."""
    if isinstance(value, dict):
        for name, member in value.items():
            if not isinstance(name, str):
                raise TypeError(f"the name {reprlib.repr(name)} in it is not a str")
            _check_names(member)
    elif isinstance(value, list | tuple):
        for member in value:
            _check_names(member)


def _encode_one(row: int, payload: object) -> str | None:
    if payload is None:
        return None
    try:
        text = _ENCODER.encode(payload)
        _check_names(payload)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the payload of row {row} is not JSON: {error}") from None
    return text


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
