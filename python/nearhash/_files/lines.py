"""A text on each line."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import IO

from .records import Reader, Record, Writer
from .text import Text
from .values import text_of


class Lines(Reader):
    shape = "lines"
    columns = ("text",)

    def __init__(self, text: Text) -> None:
        self.name = text.name
        self._text = text

    def __iter__(self) -> Iterator[Record]:
        for number, line in enumerate(self._text.lines(), 1):
            place = f"{self.name}:{number}"
            yield Record(text_of(line.rstrip("\r\n"), place), None, place, line)

    def writer(self, out: IO[bytes], *, is_alone: bool) -> AbstractContextManager[Writer]:
        return self._text.line_writer(out, is_alone)
