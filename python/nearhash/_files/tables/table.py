"""The rows below a header."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..._errors import InputError
from ..text import Text
from .rows import Dialect, Row

_CHUNK = 8192


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    #: The cells of the header, if there is one.
    header: list[str]
    #: The number of the first line below the header.
    first_line: int
    #: The most cells that a row may fill,
    width: int
    #: and what is said of one that has more, with `{found}` and `{width}`.
    too_wide: str


class Table:
    """It can be read once, by `rows` or by `chunks`."""

    def __init__(self, text: Text, layout: Layout) -> None:
        self.name = text.name
        self.layout = layout
        self._lines = text.lines()
        #: The titles and the header, as they are written.
        self.preamble = "".join(itertools.islice(self._lines, layout.first_line - 1))

    def rows(self) -> Iterator[Row]:
        """Each is padded to the table's width."""
        return self.parse(self._lines, self.layout.first_line)

    def chunks(self) -> Iterator[tuple[list[str], int]]:
        """The lines, some at a time, with the number of the first. They are for `parse`."""
        number = self.layout.first_line
        while lines := list(itertools.islice(self._lines, _CHUNK)):
            yield lines, number
            number += len(lines)

    def parse(self, lines: Iterable[str], number: int) -> Iterator[Row]:
        layout, width = self.layout, self.layout.width
        for row in layout.dialect.rows(lines, self.name, number):
            # Rows may be padded although their header is not, which shows at a quoted cell.
            if not layout.dialect.is_padded and f'{layout.dialect.delimiter} "' in row.raw:
                row = _padded(row, layout, self.name) if len(row.cells) > width else row
            if len(row.cells) > width and "".join(row.cells[width:]).strip():
                cause = layout.too_wide.format(found=len(row.cells), width=width)
                raise InputError(f"{self.name}:{row.line}: {cause}")
            if layout.dialect.delimiter == "\t" and _spans_whole_rows(row, width):
                raise InputError(
                    f'{self.name}:{row.line}: a quotation mark (") opens a field that runs to line '
                    f"{row.next_line - 1}, but each of those lines looks like a row; if the mark "
                    "is part of the text, double it and put its field in quotes"
                )
            # Lists that were joined repeat their header. In a table of texts, that may be data.
            if layout.dialect.comment is None or row.cells != layout.header:
                row.cells.extend([""] * (width - len(row.cells)))
                yield row


def _padded(row: Row, layout: Layout, name: str) -> Row:
    lines = io.StringIO(row.raw, newline="")
    return next(Dialect(layout.dialect.delimiter).rows(lines, name, row.line), row)


def _spans_whole_rows(row: Row, width: int) -> bool:
    """In a table of one column, every line would look like a row."""
    if width < 2 or row.raw.count("\t") < 2 * (width - 1):
        return False
    lines = [line for line in io.StringIO(row.raw, newline="") if not line.isspace()]
    return len(lines) > 1 and all(line.count("\t") == width - 1 for line in lines)
