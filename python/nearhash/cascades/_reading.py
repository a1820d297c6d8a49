"""Opens a list for `Graph.read` and `Events.read`, and says what its cells stand for."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common import checks
from .._errors import InputError
from .._files.options import Options
from .._files.streams import Stream
from .._files.tables.list_layout import Hints, ListLayout, Titles, find_layout
from .._files.tables.table import Table
from .._files.text import Text

#: How R, databases and Python write a missing value.
MISSING = frozenset(["", "NA", "NULL", "null", "\\N", "None", "nan", "NaN", "<NA>", "#N/A"])
#: An integer without leading zeros, and one that has been through a float.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_FLOAT = re.compile(r"-?(?:(?:0|[1-9][0-9]*)\.0+|[0-9](?:\.[0-9]+)?[eE]\+[0-9]+)")


@contextlib.contextmanager
def opened(path: object, titles: Titles, hints: Hints) -> Iterator[tuple[Table, ListLayout]]:
    if not isinstance(path, str | os.PathLike):
        raise checks.refuse("path", "the path of a file", path)
    checks.local(path)
    _check(hints, len(titles))
    options = Options(
        encoding=hints.encoding, notify=lambda it: warnings.warn(_worded(it), stacklevel=2)
    )
    # A lone dash would be standard input.
    name = os.fsdecode(path) if Path(path) != Path("-") else "./-"
    try:
        with contextlib.ExitStack() as stack:
            stream = Stream.open(name, stack, options.advance)
            stream.require_known_format()
            found = find_layout(text := Text(stream, options), titles, hints)
            yield Table(text, found.layout), found
    except InputError as error:
        raise InputError(_worded(str(error))) from None


def names(cells: list[str]) -> NDArray[Any]:
    """As `int64` if all are whole numbers, and otherwise as they are."""
    values: dict[str, Any] = {cell: cell for cell in cells}
    with contextlib.suppress(OverflowError, ValueError):
        whole = {cell: _integer(cell) for cell in values}
        return np.array([whole[cell] for cell in cells], np.int64)
    # Most names recur, and need be kept only once.
    return np.array([values[cell] for cell in cells], object)


def _integer(cell: str) -> int:
    if _INTEGER.fullmatch(cell):
        return int(cell)
    if _FLOAT.fullmatch(cell) and (number := float(cell)).is_integer() and abs(number) <= 2**53:
        return int(number)
    raise ValueError(cell)


def _check(hints: Hints, count: int) -> None:
    columns, sign, encoding = hints.columns, hints.delimiter, hints.encoding
    if columns is not None and not (
        isinstance(columns, list | tuple)
        and len(columns) == count
        and all(isinstance(it, str) or (isinstance(it, int) and it >= 0) for it in columns)
    ):
        raise checks.refuse("columns", f"{count} names, or positions from 0", columns)
    if sign is not None and not (isinstance(sign, str) and len(sign) == 1 and sign not in '"\r\n'):
        raise checks.refuse("delimiter", "one character", sign)
    try:
        if encoding is not None:
            "".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, ValueError):
        raise checks.refuse("encoding", "the name of one", encoding) from None


def _worded(message: str) -> str:
    return message.replace("--encoding", "encoding=")
