"""Finds the delimiter and the header of a table that has a column of texts."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import NamedTuple

from .. import fields
from ..records import Need, Options
from ..text import Text
from .rows import Dialect, Row, declared_delimiter
from .table import Layout

DELIMITERS = ",;\t|"
_TOO_WIDE = (
    "the row has {found} fields, but the header has {width}; "
    "a field that holds the delimiter needs quotes"
)


class HeaderGuess(NamedTuple):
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
        return self.fit >= 0.9 and self.header.filled > 1 and is_terse

    @property
    def layout(self) -> Layout:
        cells = self.header.cells
        return Layout(Dialect(self.delimiter), cells, self.header.next_line, len(cells), _TOO_WIDE)


def header_guesses(surveyed: list[Row], delimiter: str, options: Options) -> Iterator[HeaderGuess]:
    """One for each of the first rows that could be the header."""
    wanted = [fields.plain(name) for name in options.text_fields]
    names = (
        wanted if wanted and options.text_need is not Need.NONE else [*wanted, *fields.TEXT_NAMES]
    )
    is_past_titles = False
    for at, row in enumerate(surveyed):
        later = surveyed[at + 1 :]
        fit = (
            sum(len(other.cells) == len(row.cells) for other in later) / len(later) if later else 1
        )
        cells = {fields.plain(cell) for cell in row.cells if len(cell) < 200}
        names_text, names_id = not cells.isdisjoint(names), not cells.isdisjoint(fields.ID_NAMES)
        is_full = fit >= 0.5 and row.filled >= min(2, len(row.cells))
        # Once the table seems to have begun, a row with a cell "text" is more likely data.
        is_sure = names_text and (names_id or wanted or (len(row.cells) == 1 and at < 4))
        if is_sure if is_past_titles else (names_text or is_full):
            yield HeaderGuess(delimiter, row, names_text, names_id, fit)
            if is_full and (names_text or names_id):
                return
        is_past_titles |= is_full


def find_header(text: Text, delimiters: str, options: Options) -> HeaderGuess | None:
    def guesses() -> Iterator[HeaderGuess]:
        for sign in declared_delimiter(text) or delimiters:
            surveyed = Dialect(sign).first_rows(io.StringIO(text.head, newline=""), text.name)
            yield from header_guesses(surveyed, sign, options)

    return best_guess(guesses())


def best_guess(guesses: Iterator[HeaderGuess]) -> HeaderGuess | None:
    """The likeliest, and of equally likely ones the first."""

    def merit(guess: HeaderGuess) -> tuple[bool, bool, bool, bool]:
        """A title can look like a header, but it is narrow, or the rows below do not fit it."""
        is_wide = guess.header.filled > 1
        return guess.names_text, is_wide, guess.fit >= 0.5, not is_wide and guess.fit == 1

    return max(guesses, key=merit, default=None)
