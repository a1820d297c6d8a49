"""A record for each row of CSV and its kin."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

from ..guard import escaped
from ..options import Options
from ..reader import Added, Writer, refuse_taken
from ..rows import in_blocks
from ..text import Text, with_plain_breaks
from .columns import Cells, TableReader
from .numbers import number_in
from .table import Table
from .text_layout import HeaderGuess


@dataclass(frozen=True)
class _Texts(Cells):
    #: Gives the number that a cell spells, or else the cell.
    number: Callable[[str], object]

    def typed(self, values: list[Any]) -> list[Any]:
        return [self.number(it) if it else None for it in values]

    def _column(self, at: int) -> list[Any]:
        return [with_plain_breaks(cells[at]) for cells in self.values]


class Delimited(TableReader):
    family = "table"

    def __init__(self, text: Text, guess: HeaderGuess, options: Options) -> None:
        super().__init__(text.name, options)
        self._text, self._delimiter = text, guess.delimiter
        self._take_header(guess)
        self.format = "tsv" if guess.delimiter == "\t" else "csv"
        self.shape = f"a table with {self._described}, split at {guess.delimiter!r}"
        self._table = Table(text, guess.layout)

    def read(self) -> Iterator[Cells]:
        rows = (
            (f"{self.name}:{line}", cells, raw, 2 * len(raw))
            for cells, line, raw in self._table.rows()
        )
        return (_Texts(*it, self.header, self._number) for it in in_blocks(rows))

    def _number(self, cell: str) -> object:
        """Where semicolons split the cells, that is because the comma is the decimal sign."""
        number = number_in(cell, has_decimal_comma=self._delimiter == ";")
        if number is not None and cell.strip()[-4:-3] == "," and "." not in cell:
            self.options.notify(f"{self.name}: a comma in a number is read as the decimal sign")
        return cell if number is None else number

    def facts(self) -> dict[str, Any]:
        return super().facts() | self._text.facts() | {"delimiter": self._delimiter}

    @contextlib.contextmanager
    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> Iterator[Writer]:
        refuse_taken(added, self.header, self.name)
        preamble = self._extended(self._table.preamble, added)
        write_lines = self._text.line_writer(out, is_alone, preamble)

        def write(rows: Cells, added: Added) -> None:
            if not added:
                return write_lines(rows.raw)
            both = zip(rows.values, rows.raw, zip(*added.values(), strict=True), strict=True)
            return write_lines(self._marked(*it) for it in both)

        yield write

    def _marked(self, cells: list[str], raw: str, added: Sequence[Any]) -> str:
        """A row may be written with fewer or more cells than the header has."""
        width = len(self.header)
        if raw.count(self._delimiter) - sum(it.count(self._delimiter) for it in cells) != width - 1:
            ending = raw[len(raw.rstrip("\r\n")) :]
            raw = self._delimiter.join(map(self._quoted, cells[:width])) + ending
        return self._extended(raw, added)

    def _extended(self, raw: str, added: Sequence[Any]) -> str:
        body = raw.rstrip("\r\n")
        cells = (self._delimiter + self._spelt(it) for it in added)
        return f"{body}{''.join(cells)}{raw[len(body) :]}"

    def _spelt(self, value: object) -> str:
        if isinstance(value, float):
            return str(value).replace(".", "," if self._delimiter == ";" else ".")
        return "" if value is None else self._quoted(self.options.guard(escaped(str(value))))

    def _quoted(self, cell: str) -> str:
        """At any sign that a spreadsheet might split at."""
        is_plain = not any(sign in cell for sign in f'{self._delimiter},;\t"\r\n')
        return cell if is_plain else '"' + cell.replace('"', '""') + '"'
