"""Checks of scalar arguments. Each returns a plain Python value or names the argument."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from . import lazy

if TYPE_CHECKING:
    from pathlib import Path

MAX_DIM = 1 << 20
#: The metrics whose distance is 1 less a similarity.
SIMILARITIES = ("jaccard", "overlap", "tanimoto", "cosine")
_REALS = (float, int, np.floating, np.integer, numbers.Rational)
#: One letter would be a drive of Windows. fsspec chains schemes with two colons.
_URL = r"(?i)([a-z][a-z0-9+._-]+::)*[a-z][a-z0-9+._-]+://"
#: `Path` leaves one slash of the two, and then only the scheme tells a URL from a local name.
_URL_AS_PATH = r"(?i)((s3a?|gc?s|az|abfss?|hdfs|dbfs|hf|https?|s?ftp|file|memory):)[/\\]"


def refuse(name: str, expected: str, value: object) -> InputError:
    return InputError(f"{name} must be {expected}, not {reprlib.repr(value)}")


def integer(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise refuse(name, f"an integer {bounds}", value)


def real(name: str, value: object, expected: str, holds: Callable[[float], bool]) -> float:
    if isinstance(value, _REALS) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if holds(number := float(value)):
                return number
    raise refuse(name, expected, value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise refuse(name, "one of " + ", ".join(map(repr, choices)), value)


def field_name(name: str, value: object) -> str:
    if isinstance(value, str) and not re.search("[\ud800-\udfff]", value):
        return str(value)
    raise refuse(name, "the name of a field", value)


def field_names(name: str, value: object) -> list[str]:
    """One, or any collection of them. Each comes once."""
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    values: Any = value if is_many else [value]
    return list(
        dict.fromkeys(field_name(f"each of {name}" if is_many else name, it) for it in values)
    )


def positive(name: str, value: object) -> float:
    return real(name, value, "a positive number", lambda number: 0 < number < math.inf)


def recall(value: object) -> float:
    return real("recall", value, "a number above 0 and at most 1", lambda number: 0 < number <= 1)


def ratio(value: object) -> float:
    return real("c", value, "a finite number above 1", lambda number: 1 < number < math.inf)


def seed(value: object) -> int:
    if value is None:
        return int.from_bytes(os.urandom(8), "little") >> 1
    return integer("seed", value, 0, 2**64 - 1)


def timeout(value: object) -> float | None:
    """`None` stands for no limit."""
    expected = "a number of seconds of at least 0, or None"
    return None if value is None else real("timeout", value, expected, lambda number: number >= 0)


def threads(value: object) -> int:
    """`None` stands for the cores that this process may use."""
    if value is not None:
        return integer("threads", value, 1, 4096)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_url(path: str | os.PathLike[str]) -> bool:
    if re.match(_URL, text := os.fsdecode(path)):
        return True
    scheme = re.match(_URL_AS_PATH, text)
    return scheme is not None and not os.path.isdir(scheme[1])  # noqa: PTH112


def local(path: object) -> None:
    """Refuses a URL, which the system would take for a folder with a colon in its name."""
    if isinstance(path, str | os.PathLike) and is_url(path):
        raise InputError(f"{os.fsdecode(path)}: it is a URL, but only a local path will do")


def directory(path: object, name: str = "path") -> Path:
    with lazy.IMPORTING:
        from pathlib import Path
    text = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""
    local(text)
    try:
        if text and b"\0" not in os.fsencode(text):
            return Path(text).absolute()
    except UnicodeError:
        pass
    raise refuse(name, "the path of a directory", path)


def flag(argument: str, value: object) -> bool:
    if value not in (True, False):
        raise refuse(argument, "True or False", value)
    return bool(value)


def radius(metric: str, radius: object, threshold: object) -> float | None:
    """The radius that either argument stands for, or `None` if neither is given."""
    if radius is not None and threshold is not None:
        raise InputError("give radius or threshold, not both")
    if radius is not None:
        return real("radius", radius, "a number of at least 0", lambda number: number >= 0)
    if threshold is None:
        return None
    if metric not in SIMILARITIES:
        served = "jaccard, overlap, tanimoto and cosine"
        raise InputError(f"threshold is for {served}; give a radius for {metric}")
    least = -1 if metric == "cosine" else 0
    similarity = real("threshold", threshold, f"from {least} to 1", lambda s: least <= s <= 1)
    # 1 − 0.8 falls just short of 0.2. This covers the rounding of the threshold and of a distance.
    return 1 - similarity + 2**-52
