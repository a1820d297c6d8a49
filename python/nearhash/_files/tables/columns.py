"""The columns that a header names, in delimited text or in a workbook, and the rows below it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._common.arrow_values import distinct_names
from ..._errors import InputError
from .. import fields
from ..choice import names_numbers
from ..fields import Field, Kind, Path
from ..options import Form
from ..reader import Reader
from ..rows import Listed, Object, Rows
from .text_layout import HeaderGuess


class TableReader(Reader):
    def _take_header(self, guess: HeaderGuess) -> None:
        self.header = [cell.strip() for cell in guess.header.cells]
        self._header_place = f"{self.name}:{guess.header.line}"
        is_named = guess.names_text or self.options.text_fields or names_numbers(self.header[0])
        if len(self.header) == 1 and not is_named:
            advice = 'give text_field=, or format="lines"'
            raise InputError(f"{self._header_place}: no header names the text; {advice}")
        both = zip(self.header, distinct_names(self.header), strict=True)
        self.columns = [name for cell, name in both if cell and cell == name]
        self._described = "the columns " + ", ".join(map(fields.plain, self.header))

    def _fields(self, first: list[Rows]) -> tuple[Sequence[Field], str]:
        found = [Field((cell,), Kind.TEXT if cell else Kind.PLAIN) for cell in self.header]
        return found, self._header_place


@dataclass(frozen=True)
class Cells(Listed):
    """The value of each row is its cells, which are at least as many as the header's."""

    header: list[str]

    def objects(self) -> list[Object]:
        """A column that has no name of its own is known by its number, where it is filled."""
        header = self.header
        names = [it if it and header.index(it) == at else None for at, it in enumerate(header)]
        return [
            {
                name or f"column {number}": cell
                for number, (name, cell) in enumerate(itertools.zip_longest(names, cells), 1)
                if name or cell not in (None, "")
            }
            for cells in self.values
        ]

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        places = (self.header.index(it[0]) if it[0] in self.header else None for it in paths)
        return [[None] * len(self) if at is None else self._column(at) for at in places]

    def payloads(self, taken: Sequence[str]) -> list[Any]:
        named = enumerate(zip(self.header, distinct_names(self.header), strict=True))
        others = {name: at for at, (cell, name) in named if cell and name not in taken}
        columns = [self.typed(self._column(at)) for at in others.values()]
        rows = zip(*columns, strict=True)
        return [dict(zip(others, it, strict=True)) for it in rows] or [None] * len(self)

    def _column(self, at: int) -> list[Any]:
        return [cells[at] for cells in self.values]
