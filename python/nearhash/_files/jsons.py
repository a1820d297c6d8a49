"""What JSON Lines and JSON arrays have in common. A record is an object or a string."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.progress import steps
from .._errors import InputError
from . import fields
from .fields import Path
from .options import Form, Options
from .reader import Added, Reader, refuse_taken
from .rows import SURVEYED_ROWS, Listed, Object, Rows
from .text import Text

#: Tabs and the like may stand in a string as they are.
DECODER = json.JSONDecoder(strict=False)


@dataclass(frozen=True)
class Parsed(Listed):
    """A value that is no object is the record's item, whatever field the others have it in."""

    def objects(self) -> list[Object]:
        return [it if isinstance(it, dict) else {"text": it} for it in self.values]

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        columns = [[fields.member(it, path) for it in self.values] for path in paths]
        for row, value in enumerate(self.values):
            if not isinstance(value, dict):
                for number, column in enumerate(columns):
                    column[row] = None if number else value
        return columns

    def payloads(self, taken: Sequence[str]) -> list[Any]:
        both = zip(self.values, super().payloads(taken), strict=True)
        return [payload if isinstance(value, dict) else None for value, payload in both]


class Json(Reader):
    family = "json"

    def __init__(self, text: Text, options: Options) -> None:
        super().__init__(text.name, options)
        self.text = text

    def facts(self) -> dict[str, Any]:
        return super().facts() | self.text.facts()

    def _parsed(self, rows: Any) -> Parsed:
        assert isinstance(rows, Parsed)
        return rows

    def _first_rows(self, blocks: list[Rows]) -> list[Rows]:
        """The first objects that have fields."""
        first, room = list[Rows](), SURVEYED_ROWS
        for block in blocks:
            for step in steps(len(block), SURVEYED_ROWS):
                some = self._parsed(block.take(step))
                rows = np.flatnonzero([isinstance(it, dict) and bool(it) for it in some.values])
                first += [some.take(rows[:room])] * bool(len(rows))
                if (room := room - len(rows)) <= 0:
                    return first
        return first


def extended(rows: Parsed, added: Added) -> Iterator[str]:
    """The text of each with further fields, and otherwise as it was."""
    for row, (value, raw) in enumerate(zip(rows.values, rows.raw, strict=True)):
        body = raw.strip(" \t\r\n")
        before, _, after = raw.partition(body)
        if isinstance(value, dict):
            refuse_taken(list(added), value, rows.places[row])
        start = (body[:-1].rstrip() if value else "{") if isinstance(value, dict) else None
        start = f'{{"text": {body}' if start is None else start
        more = json.dumps({name: values[row] for name, values in added.items()})[1:]
        yield f"{before}{start}{', ' * (start != '{')}{more}{after}"


def malformed(place: str, error: Exception) -> InputError:
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    if isinstance(error, json.JSONDecodeError):
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
    return InputError(f"{place}: malformed JSON: {cause[0].lower()}{cause[1:]}")
