"""CSV and its kin: a header, perhaps under a title, and a record for each row."""

from __future__ import annotations

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

from .._errors import InputError
from . import fields
from .records import Options, Reader, Record, Writer, id_of, text_of
from .text import Text, with_plain_breaks

DELIMITERS = ",;\t|"
#: The layout is told from so many rows.
_SURVEYED = 60


class Row(NamedTuple):
    cells: list[str]
    line: int
    raw: str


class Layout(NamedTuple):
    delimiter: str
    header: Row
    #: Whether the header has a field that is known or said to hold the text.
    names_text: bool
    names_id: bool
    #: The share of the later rows that are as wide as the header.
    fit: float

    @property
    def is_regular(self) -> bool:
        """Whether this looks like a table of several columns."""
        is_terse = all(len(cell.split()) <= 3 for cell in self.header.cells)
        return self.fit >= 0.9 and _filled(self.header) > 1 and is_terse


def rows(lines: Iterable[str], delimiter: str, name: str, number: int = 1) -> Iterator[Row]:
    """The first of `lines` has the given `number`."""
    csv.field_size_limit(2**31 - 1)
    source, again = iter(lines), collections.deque[str]()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(source, ""):
            taken.append(line)
            yield line

    def parse() -> Iterator[list[str]]:
        return csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True)

    parser = parse()
    while True:
        try:
            if (cells := next(parser, None)) is None:
                return
        except csv.Error as error:
            if delimiter != "\t":
                is_open = "end of data" in str(error)
                cause = "a quote is never closed" if is_open else "a quote is out of place"
                raise InputError(f"{name}:{number}: {cause} in the row that begins here") from None
            # Many programs write tabs with no quoting at all.
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            cells, parser = taken[0].rstrip("\r\n").split("\t"), parse()
        yield Row(cells, number, "".join(taken))
        number += len(taken)
        taken.clear()


def _filled(row: Row) -> int:
    return sum(bool(cell) and not cell.isspace() for cell in row.cells)


def _layouts(text: Text, delimiter: str, wanted: str | None) -> Iterator[Layout]:
    """A layout for each row that could be the header."""
    surveyed: list[Row] = []
    # The head may end within a row, and a wrong delimiter makes quotes look wrong.
    with contextlib.suppress(InputError):
        all_rows = rows(io.StringIO(text.head, newline=""), delimiter, text.name)
        surveyed.extend(itertools.islice(filter(_filled, all_rows), _SURVEYED))
    names = fields.TEXT_NAMES if wanted is None else (fields.plain(wanted),)
    is_past_titles = False
    for at, row in enumerate(surveyed):
        later = surveyed[at + 1 :]
        fit = (
            sum(len(other.cells) == len(row.cells) for other in later) / len(later) if later else 1
        )
        cells = {fields.plain(cell) for cell in row.cells if len(cell) < 200}
        names_text, names_id = not cells.isdisjoint(names), not cells.isdisjoint(fields.ID_NAMES)
        is_full = fit >= 0.5 and _filled(row) >= min(2, len(row.cells))
        # Once the table seems to have begun, a row with a cell "text" is more likely data.
        is_sure = names_text and (names_id or wanted or (len(row.cells) == 1 and at < 4))
        if is_sure if is_past_titles else (names_text or is_full):
            yield Layout(delimiter, row, names_text, names_id, fit)
            if is_full and (names_text or names_id):
                return
        is_past_titles |= is_full


def find_layout(text: Text, delimiters: str, options: Options) -> Layout | None:
    """The likeliest layout, and of equally likely ones the first."""
    # Excel's way to declare one.
    if declared := re.match(r'"?sep=([^"\r\n])"?[\r\n]', text.head):
        delimiters = declared[1]
    layouts = [it for sign in delimiters for it in _layouts(text, sign, options.text_field)]

    def merit(layout: Layout) -> tuple[bool, bool, bool, bool]:
        """A title can look like a header, but it is narrow, or the rows below do not fit it."""
        is_wide = _filled(layout.header) > 1
        return layout.names_text, is_wide, layout.fit >= 0.5, not is_wide and layout.fit == 1

    return max(layouts, key=merit, default=None)


class Table(Reader):
    def __init__(self, text: Text, layout: Layout, options: Options) -> None:
        self.name = text.name
        self._text = text
        self._names = [cell.strip() for cell in layout.header.cells]
        place = f"{self.name}:{layout.header.line}"
        if len(self._names) == 1 and not layout.names_text and options.text_field is None:
            raise InputError(
                f"{place}: no header names the text; give --text-field, or --format lines"
            )
        self._columns = fields.choose(self._names, set(self._names) - {""}, options, place)
        columns = ", ".join(map(fields.plain, self._names))
        self.shape = f"a table with the columns {columns}, split at {layout.delimiter!r}"
        lines = text.lines()
        self._titles = "".join(itertools.islice(lines, layout.header.line - 1))
        self._rows = rows(lines, layout.delimiter, self.name, layout.header.line)
        self._header = next(self._rows).raw

    def __iter__(self) -> Iterator[Record]:
        (text, key), width = self._columns, len(self._names)
        for row in filter(_filled, self._rows):
            place, cells = f"{self.name}:{row.line}", row.cells + [""] * (width - len(row.cells))
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"{place}: the row has {len(cells)} fields, but the header has {width}; "
                    "a field that holds the delimiter needs quotes"
                )
            name = None if key is None else id_of(cells[key], place, None)
            yield Record(text_of(with_plain_breaks(cells[text]), place), name, place, row.raw)

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        return self._text.line_writer(out, is_alone, self._titles + self._header)
