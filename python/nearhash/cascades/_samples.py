"""Samples of cascade sizes, and how far apart their distributions are."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from . import _names


def checked(name: str, sizes: object) -> NDArray[np.int64]:
    values = _names.sequence(name, sizes)
    if not len(values):
        raise InputError(f"{name} is empty")
    if values.dtype == object or values.min() < 1:
        row, value = next((at, it) for at, it in enumerate(values.tolist()) if not _is_size(it))
        raise InputError(
            f"row {row} of {name} is {reprlib.repr(value)}, but a size is a whole number of at "
            "least 1, since the origin counts"
        )
    return values


def _is_size(value: Any) -> bool:
    is_number = isinstance(value, int | float | np.integer | np.floating)
    return bool(is_number and 1 <= value < 2**63 and value % 1 == 0)


def gaps(first: NDArray[np.int64], second: NDArray[np.int64]) -> tuple[float, float]:
    """The most by which the distribution function of each sorted sample exceeds the other's."""
    steps = np.concatenate([it[np.append(it[1:] != it[:-1], True)] for it in (first, second)])
    lead = np.subtract(*(np.searchsorted(it, steps, "right") / len(it) for it in (first, second)))
    return float(lead.max()), abs(float(lead.min()))
