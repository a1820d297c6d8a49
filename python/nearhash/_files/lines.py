"""A text on each line."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, Any

from .choice import Choice
from .codes import spelling_of
from .options import Form, Options
from .reader import Reader, Writer
from .rows import Listed, Rows, in_blocks
from .text import Text


class Lines(Reader):
    format = shape = "lines"
    columns = ("text",)

    def __init__(self, text: Text, options: Options) -> None:
        super().__init__(text.name, options)
        self._text = text

    def read(self) -> Iterator[Listed]:
        rows = (
            (f"{self.name}:{number}", {"text": _text_in(line)}, line, 2 * len(line))
            for number, line in enumerate(self._text.lines(), 1)
        )
        return itertools.starmap(Listed, in_blocks(rows))

    def _choose(self, blocks: list[Rows]) -> Choice:
        if self.options.form is not Form.CODE:
            return Choice.of("text")
        sample = [it["text"] for block in blocks for it in block.objects() if it["text"]]
        spelling = spelling_of(sample, self.name, self.options.notify)
        return Choice.of("text", Form.CODE)._replace(spelling=spelling)

    def facts(self) -> dict[str, Any]:
        return {"format": self.format} | self._text.facts()

    @contextlib.contextmanager
    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> Iterator[Writer]:
        self.require_room_for(added)
        write = self._text.line_writer(out, is_alone)
        yield lambda rows, _: write(rows.raw)


def _text_in(line: str) -> str | None:
    return None if line.isspace() else line.rstrip("\r\n")
