"""The columns that a header names, in delimited text or in a workbook."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from ..._errors import InputError
from .. import fields
from ..fields import Field, Kind
from ..records import Options
from .text_layout import HeaderGuess


class Columns:
    def __init__(self, guess: HeaderGuess, options: Options, name: str) -> None:
        cells, place = [cell.strip() for cell in guess.header.cells], f"{name}:{guess.header.line}"
        if len(cells) == 1 and not guess.names_text and not options.text_fields:
            raise InputError(
                f"{place}: no header names the text; give --text-field, or --format lines"
            )
        found = [Field((cell,), Kind.TEXT if cell else Kind.PLAIN) for cell in cells]
        self._choice = fields.choose(found, options, place)
        self._positions: dict[fields.Path, int] = {(cell,): at for at, cell in enumerate(cells)}
        self.shape = "the columns " + ", ".join(map(fields.plain, cells))
        #: The position of each column that goes into a payload.
        self.others = {
            cell: at
            for at, cell in enumerate(cells)
            if options.payloads and cell and cell not in self._choice.taken
        }
        #: A column that has no name of its own is known by its number.
        self._names = [it if it and cells.index(it) == at else None for at, it in enumerate(cells)]
        self.names = list(filter(None, self._names))

    def read(self, cells: Sequence[Any], place: str) -> tuple[Any, str | None]:
        """The item and the id of a row, which is at least as wide as the header."""
        return self._choice.read(lambda path: cells[self._positions[path]], place)

    def named(self, cells: Sequence[Any]) -> dict[str, Any]:
        pairs = enumerate(itertools.zip_longest(self._names, cells), 1)
        return {
            name or f"column {number}": cell
            for number, (name, cell) in pairs
            if name or cell not in (None, "")
        }
