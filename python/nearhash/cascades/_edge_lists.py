"""Files with an edge on each line."""

from __future__ import annotations

import re
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from . import _sheets
from ._sheets import Sheet

_ENDS = {
    "source": "target",
    "from": "to",
    "src": "dst",
    "sender": "receiver",
    "followee": "follower",
}
#: The names of the two columns, by preference.
_TITLES = [
    [
        *(end + suffix for suffix in ("", "id", "node", "nodeid", "name", "user") for end in ends),
        *(stem + digit for stem in ("node", "id", "user", "vertex")),
        *others,
    ]
    for ends, digit, others in (
        (_ENDS, "1", ["origin"]),
        (_ENDS.values(), "2", ["dest", "destination", "recipient"]),
    )
]
#: Any number of so few digits fits `int64`.
_SHORT = r"(?:0|[1-9][0-9]{0,17})"


def read(
    path: object, header: bool | None, encoding: str | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The names of the sources and of the targets."""
    with _sheets.opened(path, _TITLES, header, encoding) as sheet:
        lots = [_ends(sheet, *lot) for lot in sheet.lots()]
        if not sum(map(len, lots)):
            raise InputError(f"{sheet.name}: it holds no edges")
    if any(lot.dtype == object for lot in lots):
        lots = [lot if lot.dtype == object else lot.astype(str).astype(object) for lot in lots]
    ends = np.concatenate(lots)
    return ends[::2], ends[1::2]


def _ends(sheet: Sheet, number: int, lines: list[str]) -> NDArray[Any]:
    """The source and the target of each edge in turn."""
    gap = r"[ \t]+" if sheet.delimiter is None else re.escape(sheet.delimiter)
    text = "".join(lines)
    # Large files are mostly bare numbers, which need no look at each line.
    if sheet.columns == [0, 1] and re.fullmatch(rf"(?:{_SHORT}{gap}{_SHORT}\r?\n)+", text):
        return np.fromstring(text.replace(sheet.delimiter or " ", " "), np.int64, sep=" ")
    ends = []
    for line, cells in sheet.rows(number, lines):
        if not all(cells):
            shown = reprlib.repr(lines[line - number].strip())
            raise InputError(f"{sheet.name}:{line}: an edge needs two names, but this is {shown}")
        ends += cells
    return _sheets.names(ends)
