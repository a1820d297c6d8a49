"""Finds the layout of a list: a few names or numbers on each line, perhaps with no header."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..._errors import InputError
from .. import fields
from ..text import Text
from .rows import NUMBER, SURVEYED, TRAILER, Dialect, Row, are_numbers, declared_delimiter
from .table import Layout

#: For each wanted column, the names that a header may have for it, the usual one first.
Titles: TypeAlias = Sequence[Sequence[str]]
#: So many rows may stand above the header.
_ABOVE = 8
_COMMENT = re.compile(r"\s*(#|%|//|```)")
#: Where names may begin like a comment, one must be set off.
_PLAIN_COMMENT = re.compile(r"\s*((#+|%+|//)(\s|$)|```)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TOO_WIDE = (
    "the line has {found} fields, where {width} are expected; "
    "quote names that hold the delimiter, or give columns="
)


@dataclass(frozen=True)
class Hints:
    """What the user said about a file. The rest is found out."""

    columns: Sequence[str | int] | None
    delimiter: str | None
    header: bool | None
    encoding: str | None


class ListLayout(NamedTuple):
    layout: Layout
    #: The position of each wanted column.
    columns: list[int]
    #: Those that the file begins with.
    comments: list[str]


def find_layout(text: Text, titles: Titles, hints: Hints) -> ListLayout:
    lines = list(itertools.islice(io.StringIO(text.head, newline=""), 100 * SURVEYED))
    comments = [*itertools.takewhile(_COMMENT.match, lines)]
    if declared := declared_delimiter(text):
        lines[0] = "\n"
    sign = hints.delimiter or declared or _delimiter(lines)
    dialect = Dialect(None if sign == " " else sign, _COMMENT)
    rows = dialect.first_rows(lines, text.name)

    names = [[fields.plain(it)] for it in hints.columns or () if isinstance(it, str)]
    header, first_line = list[str](), 2 if declared else 1
    is_promised = bool(hints.header or names)
    if hints.header is not False and (row := _header(rows, names or titles, is_promised)):
        header, first_line = row.cells, row.next_line
        dialect = Dialect(dialect.delimiter, _PLAIN_COMMENT if dialect.delimiter else _COMMENT)

    place = f"{text.name}:{max(1, first_line - 1)}"
    if hints.columns is not None:
        columns = _chosen(header, hints.columns, place)
    else:
        columns = _columns(header, titles, place) if header else list(range(len(titles)))
    # Before NetworkX's attributes there are two names, and more words are names with spaces.
    has_attributes = rows and not dialect.delimiter and rows[0].raw.rstrip().endswith("}")
    first = [] if has_attributes else header or (rows[0].cells if rows else [])
    width = max(len(first), max(columns) + 1)
    return ListLayout(Layout(dialect, header, first_line, width, _TOO_WIDE), columns, comments)


def _delimiter(lines: list[str]) -> str | None:
    """The sign that splits most lines into numbers, or else the one that most have.

    `None` stands for white space. A comma may be a decimal one, and so comes last.
    """
    filled = (line for line in lines if line.strip() and not _COMMENT.match(line))
    bare = [
        re.sub(r'"[^"]*"', "", TRAILER.sub("", it)) for it in itertools.islice(filled, SURVEYED)
    ]
    counts = {sign: sum(sign in line.strip(" ") for line in bare) for sign in "\t;|,"}
    likely = [sign for sign, count in counts.items() if count and 2 * count >= len(bare)]
    for sign in [*likely, None]:
        starts = ([cell.strip() for cell in line.split(sign)[:2]] for line in bare)
        if 2 * sum(len(cells) == 2 and are_numbers(cells) for cells in starts) > len(bare):
            return sign
    return max(likely, key=counts.__getitem__, default=None)


def _header(rows: list[Row], titles: Titles, is_promised: bool) -> Row | None:
    """A row with two known names, or one without a number above a column that has only numbers."""
    leading = list(itertools.takewhile(lambda it: not are_numbers(it.cells[:2]), rows[:_ABOVE]))
    for row in leading:
        if sum(it is not None for it in _named(row.cells, titles)) >= 2:
            return row
    for at, (cells, _, _) in enumerate(leading):
        below = [row.cells for row in rows[at + 1 :]]
        has_value = any(NUMBER.fullmatch(cell) or _DATE.match(cell) for cell in cells)
        is_as_wide = bool(below) and len(cells) >= len(below[0])
        if is_as_wide and not has_value and any(map(are_numbers, zip(*below, strict=False))):
            return rows[at]
    # pandas numbers its rows and its columns alike.
    is_numbered = bool(rows) and rows[0].cells == ["", *map(str, range(len(rows[0].cells) - 1))]
    return rows[0] if rows and (is_promised or is_numbered) else None


def _columns(cells: list[str], titles: Titles, place: str) -> list[int]:
    """The position of each wanted column under a header.

    Those that it does not name are the others in turn, but for row numbers and weights.
    """
    named = _named(cells, titles)
    others = [at for at, cell in enumerate(cells) if at not in named and (at or cell)]
    others = [at for at in others if fields.plain(cells[at]) != "weight"]
    lacking = [known[0] for known, at in zip(titles, named, strict=True) if at is None]
    is_plain = len(lacking) == len(titles) or len(lacking) in (0, len(others))
    if len(others) < len(lacking) or not is_plain:
        raise InputError(
            f"{place}: no column is named {lacking[0]!r}, among "
            f"{', '.join(map(repr, cells[:20]))}; choose them with columns="
        )
    return [others.pop(0) if at is None else at for at in named]


def _chosen(cells: list[str], given: Sequence[str | int], place: str) -> list[int]:
    """The positions of the columns that a user has `given`, under a header that may be empty."""
    for column in given:
        if isinstance(column, str) and column not in cells:
            raise InputError(f"{place}: no column is named {column!r}")
    return [cells.index(it) if isinstance(it, str) else it for it in given]


def _named(cells: list[str], titles: Titles) -> list[int | None]:
    plain = [fields.plain(cell) for cell in cells]
    return [next((plain.index(it) for it in known if it in plain), None) for known in titles]
