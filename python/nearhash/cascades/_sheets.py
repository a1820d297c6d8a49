"""Files with a few names or numbers on each line, as data sets and spreadsheets have them."""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments
from .._errors import InputError
from .._files import Options, fields, tables
from .._files.streams import Stream
from .._files.text import Text

#: The layout is told from so many rows, of which so many may be titles.
_SURVEYED, _TITLES = 60, 8
_LOT = 8192
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
#: An integer that would be written back in the same way.
INTEGER = r"(?:0|-?[1-9][0-9]{0,18})"
_COMMENT = re.compile(r"\s*(#|%|//|```)")
#: Where names may begin like a comment, one must be set off.
_PLAIN_COMMENT = re.compile(r"\s*((#+|%+|//)(\s|$)|```)")
#: A remark, or the attributes that NetworkX writes.
_TAIL = re.compile(r"\s+(#\s.*|\{.*\}\s*)$")

#: The number of a line, and its cells up to the last that is filled.
Row = tuple[int, list[str]]


class Sheet:
    """`titles` holds the names that a header may have for each column that is wanted."""

    def __init__(self, text: Text, titles: Sequence[Collection[str]], header: bool | None) -> None:
        self.name = text.name
        self._text = text
        self._header: list[str] | None = None
        lines = list(itertools.islice(io.StringIO(text.head, newline=""), 100 * _SURVEYED))
        if text.head.startswith("%%MatrixMarket"):
            raise InputError(
                f"{self.name}: it is a Matrix Market file; read it with SciPy's mmread"
            )
        if declared := re.match(r'"?sep=([^"\r\n])"?[\r\n]', text.head):
            lines[0] = "\n"
        #: `None` stands for white space.
        self.delimiter = declared[1] if declared else _delimiter(lines)
        rows = list[Row]()
        # The head may end within a row.
        with contextlib.suppress(InputError):
            rows.extend(itertools.islice(self._parse(lines, 1), _SURVEYED))
        self._first = 2 if declared else 1
        #: The position of each wanted column.
        self.columns = list(range(len(titles)))
        self.width = max(len(titles), len(rows[0][1]) if rows else 0)
        if rows and header is not False and (row := _header(rows, titles, header)):
            self._first, self._header, self.width = (
                row[0] + 1,
                row[1],
                max(len(titles), len(row[1])),
            )
            self.columns = _columns(row[1], titles) or self.columns

    def lots(self) -> Iterator[tuple[int, list[str]]]:
        """The lines below the header, some at a time, with the number of the first."""
        lines, number = itertools.islice(self._text.lines(), self._first - 1, None), self._first
        while lot := list(itertools.islice(lines, _LOT)):
            yield number, lot
            number += len(lot)

    def rows(self, number: int, lines: list[str]) -> Iterator[Row]:
        """With the wanted cells only. One that is not there is empty."""
        for line, cells in self._parse(lines, number):
            if len(cells) > self.width:
                raise InputError(
                    f"{self.name}:{line}: the line has {len(cells)} fields, but the first has "
                    f"{self.width}"
                )
            # Files that were joined repeat their header.
            if cells != self._header:
                yield line, [cells[at] if at < len(cells) else "" for at in self.columns]

    def _parse(self, lines: list[str], number: int) -> Iterator[Row]:
        comment = _PLAIN_COMMENT if self._header and self.delimiter else _COMMENT
        plain = ("\n" if comment.match(it := line.lstrip("\ufeff")) else it for line in lines)
        if self.delimiter is None:
            rows: Iterator[Row] = enumerate(map(_words, plain), number)
        else:
            parsed = tables.rows(plain, self.delimiter, self.name, number)
            rows = ((row.line, [cell.strip() for cell in row.cells]) for row in parsed)
        for line, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
            if self.delimiter == "\t" and len(cells) == 1 and _are_numbers(cells[0].split()):
                yield line, cells[0].split()
            elif cells:
                yield line, cells


@contextlib.contextmanager
def opened(
    path: object, titles: Sequence[Collection[str]], header: bool | None, encoding: str | None
) -> Iterator[Sheet]:
    if not isinstance(path, str | os.PathLike):
        raise _arguments.refuse("path", "the path of a file", path)
    try:
        encoding = encoding and "".encode(encoding).decode(encoding) + codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError):
        raise _arguments.refuse("encoding", "the name of one", encoding) from None
    options = Options(encoding=encoding, notify=lambda it: warnings.warn(_worded(it), stacklevel=2))
    # A lone dash would be standard input.
    name = os.fsdecode(path) if Path(path) != Path("-") else "./-"
    try:
        with contextlib.ExitStack() as stack:
            stream = Stream.open(name, stack, options.advance)
            if foreign := stream.foreign_format():
                raise InputError(f"{name}: it is {foreign}")
            yield Sheet(Text(stream, options), titles, header)
    except InputError as error:
        raise InputError(_worded(str(error))) from None


def names(cells: list[str]) -> NDArray[Any]:
    """As `int64` if all are integers, and otherwise as they are."""
    if all(map(re.compile(INTEGER).fullmatch, cells)):
        with contextlib.suppress(OverflowError):
            return np.array(list(map(int, cells)), np.int64)
    # Most names recur, and need be kept only once.
    return np.array(list(map({cell: cell for cell in cells}.get, cells)), object)


def _worded(message: str) -> str:
    return message.replace("--encoding", "encoding=")


def _words(line: str) -> list[str]:
    line = _TAIL.sub("", line) if "#" in line or "{" in line else line
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]


def _are_numbers(cells: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _delimiter(lines: list[str]) -> str | None:
    """The sign that most lines have. A comma may be a decimal one, and so comes last."""
    filled = (line for line in lines if line.strip() and not _COMMENT.match(line))
    bare = [re.sub(r'"[^"]*"', "", _TAIL.sub("", it)) for it in itertools.islice(filled, _SURVEYED)]
    counts = {sign: sum(sign in line.strip(" ") for line in bare) for sign in "\t;|,"}
    likely = [sign for sign, count in counts.items() if count and 2 * count >= len(bare)]
    return max(likely, key=counts.__getitem__, default=None)


def _columns(cells: list[str], titles: Sequence[Collection[str]]) -> list[int] | None:
    plain = [fields.plain(cell) for cell in cells]
    found = [next((plain.index(it) for it in known if it in plain), -1) for known in titles]
    return None if -1 in found else found


def _header(rows: list[Row], titles: Sequence[Collection[str]], given: bool | None) -> Row | None:
    """A row of known names, or one without a number above a column that has only numbers."""
    leading = list(itertools.takewhile(lambda it: not _are_numbers(it[1][:2]), rows[:_TITLES]))
    if known := next((row for row in leading if _columns(row[1], titles)), None):
        return known
    for at, (_, cells) in enumerate(leading):
        below = [row[1] for row in rows[at + 1 :]]
        if not below or len(cells) < len(below[0]) or any(map(_NUMBER.fullmatch, cells)):
            continue
        if any(map(_are_numbers, zip(*below, strict=False))):
            return rows[at]
    return rows[0] if given else None
