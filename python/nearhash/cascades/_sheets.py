"""Files with a few names or numbers on each line, as data sets and spreadsheets have them."""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments
from .._errors import InputError
from .._files import Options, fields, tables
from .._files.streams import Stream
from .._files.text import Text
from . import _layouts
from ._layouts import COMMENT, SURVEYED, TAIL, Row, Titles

#: How R, databases and Python write a missing value.
MISSING = frozenset(["", "NA", "NULL", "null", "\\N", "None", "nan", "NaN", "<NA>", "#N/A"])
_LOT = 8192
#: An integer without leading zeros, and one that has been through a float.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_FLOAT = re.compile(r"-?(?:(?:0|[1-9][0-9]*)\.0+|[0-9](?:\.[0-9]+)?[eE]\+[0-9]+)")
#: Where names may begin like a comment, one must be set off.
_PLAIN_COMMENT = re.compile(r"\s*((#+|%+|//)(\s|$)|```)")


@dataclass(frozen=True)
class Hints:
    """What the user said about a file. The rest is found out."""

    columns: Sequence[str | int] | None
    delimiter: str | None
    header: bool | None
    encoding: str | None


class Sheet:
    def __init__(self, text: Text, titles: Titles, hints: Hints) -> None:
        self.name = text.name
        self._text = text
        self._header: list[str] = []
        lines = list(itertools.islice(io.StringIO(text.head, newline=""), 100 * SURVEYED))
        self.comments = [*itertools.takewhile(COMMENT.match, lines)]
        # Excel's way to declare one.
        if declared := re.match(r'"?sep=([^"\r\n])"?[\r\n]', text.head):
            lines[0] = "\n"
        sign = hints.delimiter or (declared[1] if declared else _layouts.delimiter(lines))
        #: `None` stands for white space.
        self.delimiter = None if sign == " " else sign
        rows = list[Row]()
        # The head may end within a row.
        with contextlib.suppress(InputError):
            rows.extend(itertools.islice(self._parse(lines, 1), SURVEYED))
        names = [[fields.plain(it)] for it in hints.columns or () if isinstance(it, str)]
        is_promised, self._first = bool(hints.header or names), 2 if declared else 1
        if hints.header is not False and (
            row := _layouts.header(rows, names or titles, is_promised)
        ):
            self._first, self._header = row[0] + 1, row[1]
        #: The position of each wanted column.
        self.columns = list(range(len(titles)))
        place = f"{self.name}:{max(1, self._first - 1)}"
        if hints.columns is not None:
            self.columns = _layouts.chosen(self._header, hints.columns, place)
        elif self._header:
            self.columns = _layouts.columns(self._header, titles, place)
        first = self._header or (rows[0][1] if rows else [])
        # Before NetworkX's attributes there are two names, and more words are names with spaces.
        if rows and not self.delimiter and lines[rows[0][0] - 1].rstrip().endswith("}"):
            first = []
        self._width = max(len(first), max(self.columns) + 1)

    def lots(self) -> Iterator[tuple[int, list[str]]]:
        """The lines below the header, some at a time, with the number of the first."""
        lines, number = itertools.islice(self._text.lines(), self._first - 1, None), self._first
        while lot := list(itertools.islice(lines, _LOT)):
            yield number, lot
            number += len(lot)

    def rows(self, number: int, lines: list[str]) -> Iterator[Row]:
        """With the wanted cells only. One that is not there is empty."""
        for line, cells in self._parse(lines, number):
            if len(cells) > self._width:
                raise InputError(
                    f"{self.name}:{line}: the line has {len(cells)} fields, where {self._width} "
                    "are expected; quote names that hold the delimiter, or give columns="
                )
            # Files that were joined repeat their header.
            if cells != self._header:
                yield line, [cells[at] if at < len(cells) else "" for at in self.columns]

    def _parse(self, lines: list[str], number: int) -> Iterator[Row]:
        comment = _PLAIN_COMMENT if self._header and self.delimiter else COMMENT
        plain = ("\n" if comment.match(it := line.lstrip("\ufeff")) else it for line in lines)
        if self.delimiter is None:
            rows: Iterator[Row] = enumerate(map(_words, plain), number)
        else:
            parsed = tables.rows(plain, self.delimiter, self.name, number)
            rows = ((row.line, [cell.strip() for cell in row.cells]) for row in parsed)
        for line, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
            words = cells[0].split() if self.delimiter == "\t" and len(cells) == 1 else []
            if cells:
                yield line, words if words and _layouts.are_numbers(words) else cells


@contextlib.contextmanager
def opened(path: object, titles: Titles, hints: Hints) -> Iterator[Sheet]:
    if not isinstance(path, str | os.PathLike):
        raise _arguments.refuse("path", "the path of a file", path)
    _check(hints, len(titles))
    options = Options(
        encoding=hints.encoding, notify=lambda it: warnings.warn(_worded(it), stacklevel=2)
    )
    # A lone dash would be standard input.
    name = os.fsdecode(path) if Path(path) != Path("-") else "./-"
    try:
        with contextlib.ExitStack() as stack:
            stream = Stream.open(name, stack, options.advance)
            if foreign := stream.foreign_format():
                raise InputError(f"{name}: it is {foreign}")
            yield Sheet(Text(stream, options), titles, hints)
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
        raise _arguments.refuse("columns", f"{count} names, or positions from 0", columns)
    if sign is not None and not (isinstance(sign, str) and len(sign) == 1 and sign not in '"\r\n'):
        raise _arguments.refuse("delimiter", "one character", sign)
    try:
        if encoding is not None:
            "".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, ValueError):
        raise _arguments.refuse("encoding", "the name of one", encoding) from None


def _worded(message: str) -> str:
    return message.replace("--encoding", "encoding=")


def _words(line: str) -> list[str]:
    line = TAIL.sub("", line) if "#" in line or "{" in line else line
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]
