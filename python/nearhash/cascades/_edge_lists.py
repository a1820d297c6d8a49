"""Files with an edge on each line."""

from __future__ import annotations

import re
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._files.tables.list_layout import Hints
from .._files.tables.table import Table
from . import _reading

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
        *(stem + digit for stem in ("node", "id", "user", "vertex", "v")),
        *others,
    ]
    for ends, digit, others in (
        (_ENDS, "1", ["origin"]),
        (_ENDS.values(), "2", ["dest", "destination", "recipient"]),
    )
]
#: Any number of so few digits fits `int64`.
_SHORT = r"(?:0|[1-9][0-9]{0,17})"
#: How SNAP and KONECT declare that edges go both ways,
_UNDIRECTED = re.compile(r"#\s*Undirected graph|%\s*sym\b")
#: and what would be misread as an edge list.
_OTHERS = {
    r"%%MatrixMarket": "a Matrix Market file; read it with SciPy's mmread",
    r"%\s*bip\b": "a bipartite graph, whose two columns number different nodes",
}


def read(path: object, hints: Hints) -> tuple[NDArray[Any], NDArray[Any], bool]:
    """The names of the sources and of the targets, and whether the file lets edges be directed."""
    with _reading.opened(path, _TITLES, hints) as (table, found):
        for mark, what in _OTHERS.items():
            if any(re.match(mark, line) for line in found.comments):
                raise InputError(f"{table.name}: it is {what}")
        chunks = [_ends(table, found.columns, *chunk) for chunk in table.chunks()]
        if not sum(map(len, chunks)):
            raise InputError(f"{table.name}: it holds no edges")
    if any(chunk.dtype == object for chunk in chunks):
        chunks = [
            chunk if chunk.dtype == object else chunk.astype(str).astype(object) for chunk in chunks
        ]
    ends = np.concatenate(chunks)
    return ends[::2], ends[1::2], not any(map(_UNDIRECTED.match, found.comments))


def _ends(table: Table, columns: list[int], lines: list[str], number: int) -> NDArray[Any]:
    """The source and the target of each edge in turn."""
    delimiter = table.layout.dialect.delimiter
    gap = r"[ \t]+" if delimiter is None else re.escape(delimiter)
    text = "".join(lines)
    # Large files are mostly bare numbers, which need no look at each line.
    if columns == [0, 1] and re.fullmatch(rf"(?:{_SHORT}{gap}{_SHORT}\r?\n)+", text):
        return np.fromstring(text.replace(delimiter or " ", " "), np.int64, sep=" ")
    ends = []
    for row in table.parse(lines, number):
        cells, line = [row.cells[at] for at in columns], row.line
        # "NA" is a country, but not beside a number.
        others = [cell for cell in cells if cell not in _reading.MISSING]
        if not all(cells) or (len(others) == 1 and others[0].isdecimal()):
            shown = reprlib.repr(lines[line - number].strip())
            raise InputError(f"{table.name}:{line}: an edge needs two names, but this is {shown}")
        ends += cells
    return _reading.names(ends)
