"""Tells from the first lines of a file how it is split, and which columns are wanted."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import TypeAlias

from .._errors import InputError
from .._files import fields

#: The number of a line, and its cells up to the last that is filled.
Row: TypeAlias = tuple[int, list[str]]
#: For each wanted column, the names that a header may have for it, the usual one first.
Titles: TypeAlias = Sequence[Sequence[str]]

#: The layout is told from so many rows, of which so many may stand above the header.
SURVEYED, _ABOVE = 60, 8
COMMENT = re.compile(r"\s*(#|%|//|```)")
#: A remark, or the attributes that NetworkX writes.
TAIL = re.compile(r"\s+(#\s.*|\{.*\}\s*)$")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def are_numbers(cells: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def delimiter(lines: list[str]) -> str | None:
    """The sign that splits most lines into numbers, or else the one that most have.

    `None` stands for white space. A comma may be a decimal one, and so comes last.
    """
    filled = (line for line in lines if line.strip() and not COMMENT.match(line))
    bare = [re.sub(r'"[^"]*"', "", TAIL.sub("", it)) for it in itertools.islice(filled, SURVEYED)]
    counts = {sign: sum(sign in line.strip(" ") for line in bare) for sign in "\t;|,"}
    likely = [sign for sign, count in counts.items() if count and 2 * count >= len(bare)]
    for sign in [*likely, None]:
        starts = ([cell.strip() for cell in line.split(sign)[:2]] for line in bare)
        if 2 * sum(len(cells) == 2 and are_numbers(cells) for cells in starts) > len(bare):
            return sign
    return max(likely, key=counts.__getitem__, default=None)


def header(rows: list[Row], titles: Titles, is_promised: bool) -> Row | None:
    """A row with two known names, or one without a number above a column that has only numbers."""
    leading = list(itertools.takewhile(lambda it: not are_numbers(it[1][:2]), rows[:_ABOVE]))
    for row in leading:
        if sum(it is not None for it in _named(row[1], titles)) >= 2:
            return row
    for at, (_, cells) in enumerate(leading):
        below = [row[1] for row in rows[at + 1 :]]
        has_value = any(_NUMBER.fullmatch(cell) or _DATE.match(cell) for cell in cells)
        is_as_wide = bool(below) and len(cells) >= len(below[0])
        if is_as_wide and not has_value and any(map(are_numbers, zip(*below, strict=False))):
            return rows[at]
    # pandas numbers its rows and its columns alike.
    is_numbered = bool(rows) and rows[0][1] == ["", *map(str, range(len(rows[0][1]) - 1))]
    return rows[0] if rows and (is_promised or is_numbered) else None


def columns(cells: list[str], titles: Titles, place: str) -> list[int]:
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


def chosen(cells: list[str], given: Sequence[str | int], place: str) -> list[int]:
    """The positions of the columns that a user has `given`, under a header that may be empty."""
    for column in given:
        if isinstance(column, str) and column not in cells:
            raise InputError(f"{place}: no column is named {column!r}")
    return [cells.index(it) if isinstance(it, str) else it for it in given]


def _named(cells: list[str], titles: Titles) -> list[int | None]:
    plain = [fields.plain(cell) for cell in cells]
    return [next((plain.index(it) for it in known if it in plain), None) for known in titles]
