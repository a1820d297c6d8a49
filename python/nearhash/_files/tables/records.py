"""A record for each row of a table."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

from ..records import Options, Reader, Record, Writer
from ..text import Text, with_plain_breaks
from .columns import Columns
from .table import Table
from .text_layout import HeaderGuess

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,37}")
#: With no more digits than a float holds.
_FRACTION = re.compile(r"-?(?=.{3,16}\Z)(0|[1-9][0-9]*)\.[0-9]+")


class TableRecords(Reader):
    family = "table"

    def __init__(self, text: Text, guess: HeaderGuess, options: Options) -> None:
        self.name = text.name
        self._text = text
        self._columns = Columns(guess, options, self.name)
        self.columns = self._columns.names
        self.shape = f"a table with {self._columns.shape}, split at {guess.delimiter!r}"
        self._table = Table(text, guess.layout)

    def __iter__(self) -> Iterator[Record]:
        for cells, line, raw in self._table.rows():
            place = f"{self.name}:{line}"
            text, name = self._columns.read(cells, place)
            payload = {field: _value(cells[at]) for field, at in self._columns.others.items()}
            item = text and with_plain_breaks(text)
            yield Record(item, name, place, raw, 0, payload or None, cells)

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        return [self._columns.named(record.value) for record in records]

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        return self._text.line_writer(out, is_alone, self._table.preamble)


def _value(cell: str) -> object:
    """A plain number is one, so that a filter can compare it. One like 007 stays text."""
    if _INTEGER.fullmatch(cell):
        return int(cell)
    return float(cell) if _FRACTION.fullmatch(cell) else with_plain_breaks(cell) or None
