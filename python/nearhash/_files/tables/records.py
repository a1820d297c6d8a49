"""A record for each row of a table."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import IO

from ..._errors import InputError
from .. import fields
from ..records import Options, Reader, Record, Writer, id_of, text_of
from ..text import Text, with_plain_breaks
from .table import Table
from .text_layout import HeaderGuess

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,37}")
#: With no more digits than a float holds.
_FRACTION = re.compile(r"-?(?=.{3,16}\Z)(0|[1-9][0-9]*)\.[0-9]+")


class TableRecords(Reader):
    def __init__(self, text: Text, guess: HeaderGuess, options: Options) -> None:
        self.name = text.name
        self._text = text
        names = [cell.strip() for cell in guess.header.cells]
        place = f"{self.name}:{guess.header.line}"
        if len(names) == 1 and not guess.names_text and options.text_field is None:
            raise InputError(
                f"{place}: no header names the text; give --text-field, or --format lines"
            )
        self._columns = fields.choose(names, set(names) - {""}, options, place)
        columns = ", ".join(map(fields.plain, names))
        self.shape = f"a table with the columns {columns}, split at {guess.delimiter!r}"
        taken = self._columns if options.payloads else range(len(names))
        self._others = {name: at for at, name in enumerate(names) if name and at not in taken}
        self._table = Table(text, guess.layout)

    def __iter__(self) -> Iterator[Record]:
        text, key = self._columns
        for cells, line, raw in self._table.rows():
            place = f"{self.name}:{line}"
            name = None if key is None else id_of(cells[key], place, None)
            item = text_of(with_plain_breaks(cells[text]), place)
            payload = {field: _value(cells[at]) for field, at in self._others.items()}
            yield Record(item, name, place, raw, payload=payload or None)

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        return self._text.line_writer(out, is_alone, self._table.preamble)


def _value(cell: str) -> object:
    """A plain number is one, so that a filter can compare it. One like 007 stays text."""
    if _INTEGER.fullmatch(cell):
        return int(cell)
    return float(cell) if _FRACTION.fullmatch(cell) else with_plain_breaks(cell) or None
