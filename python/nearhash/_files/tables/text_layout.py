"""Finds the delimiter and the header of a table that has a column of texts."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._errors import InputError
from .. import fields
from ..options import Need, Options
from ..text import Text
from .rows import SURVEYED, Dialect, Row, declared_delimiter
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
        dialect = Dialect(self.delimiter, is_padded=f"{self.delimiter} " in self.header.raw)
        return Layout(dialect, cells, self.header.next_line, len(cells), _TOO_WIDE)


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
    """The `delimiters` are tried, unless the user or the file names one."""
    given, signs = options.delimiter or "", declared_delimiter(text) or delimiters

    def guesses() -> Iterator[HeaderGuess]:
        for sign in given + signs * (options.is_second_side or not given):
            surveyed = Dialect(sign).first_rows(io.StringIO(text.head, newline=""), text.name)
            yield from header_guesses(surveyed, sign, options)

    return best_guess(guesses())


def refuse_other_delimiter(text: Text, guess: HeaderGuess) -> None:
    """A sign that the first line and all others have equally often is the likelier delimiter.

    That matters where the guess would pass over that line, or has not found a wanted name.
    """
    lines = [
        it for it in itertools.islice(io.StringIO(text.head, newline=""), SURVEYED) if it.strip()
    ]
    is_first = guess.header.raw.startswith(lines[0])
    if (guess.names_text and (is_first or guess.names_id)) or (
        is_first and guess.header.filled > 1
    ):
        return
    for sign in dict.fromkeys(re.findall(r"[^\w\s\"'.()/-]", lines[0])):
        alike = [it for it in lines if it.count(sign) == lines[0].count(sign)]
        is_throughout = len(alike) >= max(2, 0.9 * len(lines)) and sign in guess.header.raw
        if is_throughout and sign != guess.delimiter and sign not in DELIMITERS:
            raise InputError(
                f"{text.name}:1: every line has {sign!r} as often as the first; if that splits "
                f"the cells, or if {guess.delimiter!r} does, say so with delimiter="
            )


def best_guess(guesses: Iterator[HeaderGuess]) -> HeaderGuess | None:
    """The likeliest, and of equally likely ones the first."""

    def merit(guess: HeaderGuess) -> tuple[bool, bool, bool, bool]:
        """A title can look like a header, but it is narrow, or the rows below do not fit it."""
        is_wide = guess.header.filled > 1
        return guess.names_text, is_wide, guess.fit >= 0.5, not is_wide and guess.fit == 1

    return max(guesses, key=merit, default=None)
