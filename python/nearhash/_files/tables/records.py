"""A record for each row of a table."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import IO

from ..._errors import InputError
from .. import fields
from ..records import Options, Reader, Record, Writer, id_of, text_of
from ..text import Text, with_plain_breaks
from .table import Table
from .text_layout import HeaderGuess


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
        self._table = Table(text, guess.layout)

    def __iter__(self) -> Iterator[Record]:
        text, key = self._columns
        for cells, line, raw in self._table.rows():
            place = f"{self.name}:{line}"
            name = None if key is None else id_of(cells[key], place, None)
            yield Record(text_of(with_plain_breaks(cells[text]), place), name, place, raw)

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        return self._text.line_writer(out, is_alone, self._table.preamble)
