"""Cuts lines into rows of cells."""

from __future__ import annotations

import collections
import contextlib
import importlib.util
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._errors import InputError
from ..rows import MOST_CHARACTERS, require_small
from ..text import Text

#: A layout is told from so many rows.
SURVEYED = 60
#: A remark, or the attributes that NetworkX writes.
TRAILER = re.compile(r"\s+(#\s.*|\{.*\}\s*)$")
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
#: The parser of Python 3.10 takes no NUL. This stands in for it, and no decoded text holds it.
_NUL = "\udc00"


def _own_parser() -> Any:
    """A second instance of the module behind `csv`. Each has its own limit on the size of a cell,
    and that of `csv` belongs to the host."""
    spec: Any = importlib.util.find_spec("_csv")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.field_size_limit(MOST_CHARACTERS)
    return module


_CSV = _own_parser()


class Row(NamedTuple):
    cells: list[str]
    line: int
    raw: str

    @property
    def filled(self) -> int:
        """How many cells are not blank."""
        return sum(bool(cell) and not cell.isspace() for cell in self.cells)

    @property
    def next_line(self) -> int:
        return self.line + max(1, len(io.StringIO(self.raw, newline="").readlines()))


@dataclass(frozen=True)
class Dialect:
    #: `None` stands for white space.
    delimiter: str | None
    #: Only a list has comments. Its cells are names or numbers, so space around them means nothing.
    comment: re.Pattern[str] | None = None
    #: Whether spaces after a delimiter only set the cells apart.
    is_padded: bool = True

    def rows(self, lines: Iterable[str], name: str, number: int = 1) -> Iterator[Row]:
        """Those that are not blank. The first of `lines` has the given `number`."""
        if (comment := self.comment) is not None:
            lines = ("\n" if comment.match(it := line.lstrip("\ufeff")) else it for line in lines)
        if self.delimiter is None:
            rows: Iterator[Row] = (Row(_words(it), at, it) for at, it in enumerate(lines, number))
        else:
            rows = _delimited(lines, self.delimiter, self.is_padded, name, number)
        if comment is None:
            return (row for row in rows if row.filled)
        return (row for row in rows if self._trim(row.cells))

    def first_rows(self, lines: Iterable[str], name: str) -> list[Row]:
        """A file's head may end within a row, and a wrong delimiter makes quotes look wrong."""
        rows: list[Row] = []
        with contextlib.suppress(InputError):
            rows.extend(itertools.islice(self.rows(lines, name), SURVEYED))
        return rows

    def _trim(self, cells: list[str]) -> bool:
        """Returns whether any cell is left."""
        cells[:] = map(str.strip, cells)
        while cells and not cells[-1]:
            cells.pop()
        if self.delimiter == "\t" and len(cells) == 1 and are_numbers(words := cells[0].split()):
            cells[:] = words
        return bool(cells)


def declared_delimiter(text: Text) -> str | None:
    """As Excel has it, in a first line like `sep=;`."""
    declared = re.match(r'"?sep=([^"\r\n])"?[\r\n]', text.head)
    return declared[1] if declared else None


def are_numbers(cells: Iterable[str]) -> bool:
    return all(map(NUMBER.fullmatch, cells))


def _delimited(
    lines: Iterable[str], delimiter: str, is_padded: bool, name: str, number: int
) -> Iterator[Row]:
    source, again = iter(lines), collections.deque[str]()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(source, ""):
            taken.append(line)
            yield line.replace("\0", _NUL)

    def parse() -> Any:
        return _CSV.reader(feed(), delimiter=delimiter, skipinitialspace=is_padded, strict=True)

    parser = parse()
    while True:
        try:
            if (cells := next(parser, None)) is None:
                return
        except _CSV.Error as error:
            if delimiter != "\t":
                require_small(sum(map(len, taken)), f"{name}:{number}")
                is_open = "end of data" in str(error)
                cause = "a quote is never closed" if is_open else "a quote is out of place"
                raise InputError(f"{name}:{number}: {cause} in the row that begins here") from None
            # Many programs write tabs with no quoting at all.
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            cells, parser = taken[0].rstrip("\r\n").split("\t"), parse()
        if "\0" in (raw := "".join(taken)):
            cells = [cell.replace(_NUL, "\0") for cell in cells]
        yield Row(cells, number, raw)
        number += len(taken)
        taken.clear()


def _words(line: str) -> list[str]:
    line = TRAILER.sub("", line) if "#" in line or "{" in line else line
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]
