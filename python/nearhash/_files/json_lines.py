"""JSON Lines. The core finds the lines and their fields, and Python parses what is unusual."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common.arrays import Ints, runs
from .._common.progress import steps
from .._common.texts import Texts
from .._errors import InputError
from . import fields, rows
from .fields import Path
from .jsons import DECODER, Json, Parsed, extended, malformed
from .options import Form
from .reader import Added, Writer
from .rows import Object, Places, Rows, require_small
from .streams import BLOCK
from .text import Text
from .values import text_of


@dataclass(frozen=True)
class JsonRows(Rows):
    """Lines that lie in one block of UTF-8."""

    places: Places
    block: NDArray[np.uint8]
    starts: Ints
    ends: Ints
    text: Text
    threads: int

    @property
    def nbytes(self) -> int:
        return int((self.ends - self.starts).sum())

    def take(self, rows: Ints) -> JsonRows:
        starts, ends = self.starts[rows], self.ends[rows]
        return dataclasses.replace(self, places=self.places.take(rows), starts=starts, ends=ends)

    def written(self) -> Iterator[memoryview]:
        block, spans = self.block.data, zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return (block[start:end] for start, end in spans)

    def parsed(self) -> Parsed:
        values, lines = [], []
        for row, data in enumerate(self.written()):
            try:
                lines.append(line := str(data, "utf-8"))
                values.append(DECODER.decode(line))
            except UnicodeDecodeError as error:  # noqa: PERF203
                raise self.text.undecodable(error, self.places.numbers[row]) from None
            except (ValueError, RecursionError) as error:
                if line.strip() == "{":
                    cause = "a record must be on one line, or all records in one array"
                    raise InputError(f"{self.places[row]}: {cause}") from None
                raise malformed(self.places[row], error) from None
        return Parsed(self.places, values, lines, self.nbytes)

    def objects(self) -> list[Object]:
        return self.parsed().objects()

    def payloads(self, taken: Sequence[str]) -> list[Any]:
        return self.parsed().payloads(taken)

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        is_apart = all(path[0] != paths[0][0] for path in paths[1:])
        text, *others = paths if form is Form.TEXT and is_apart else [(), *paths]
        names = list(dict.fromkeys(path[0] for path in others))
        spans = self.block, self.starts, self.ends
        found = _core.json_fields(*spans, text=text, values=names, threads=self.threads)
        try:
            values = DECODER.decode(found.values)
        except (ValueError, RecursionError):
            return self.parsed().columns(paths, form)
        if 2 * len(unread := found.unread) > len(self):
            return self.parsed().columns(paths, form)
        columns: list[Any] = [values[names.index(path[0]) :: len(names)] for path in others]
        for number, path in enumerate(others):
            if path[1:]:
                columns[number] = [fields.member(it, path[1:]) for it in columns[number]]
        unusual = self.take(np.array(unread, np.int64)).parsed().columns(paths, form)
        for column, own in zip(columns, unusual[bool(text) :], strict=True):
            for row, value in zip(unread, own, strict=True):
                column[row] = value
        if not text:
            return columns
        both = zip(unread, unusual[0], strict=True)
        mended = {row: text_of(value, self.places[row], ".".join(text)) for row, value in both}
        return [Texts(found.texts, found.starts, found.ends).replaced(mended), *columns]


class JsonLines(Json):
    format, shape = "jsonl", "JSON Lines"

    def read(self) -> Iterator[JsonRows]:
        self._line = self.text.first_line
        for block in self._whole_lines():
            lines = _core.json_lines(block)
            places = Places(self.name, self._line + lines.numbers, has_lines=True)
            whole = JsonRows(
                places, block, lines.starts, lines.ends, self.text, self.options.threads
            )
            self._line += lines.count
            yield from map(whole.take, steps(len(whole), rows.BLOCK_ROWS))

    def _whole_lines(self) -> Iterator[NDArray[np.uint8]]:
        """Blocks of them. The first are small, since a survey reads no further."""
        sizes = (min(BLOCK << 2 * step, rows.BLOCK_BYTES) for step in range(8))
        begun, length = list[memoryview](), 0
        for block in self.text.utf8(lambda: next(sizes, rows.BLOCK_BYTES), lambda: self._line):
            if end := _end_of_lines(block):
                whole = b"".join([*begun, block[:end]]) if begun else block[:end]
                yield np.frombuffer(whole, np.uint8)
                begun, length = [], 0
            if rest := block[end:]:
                begun.append(rest)
                # Each character has one byte that continues no other.
                length += int(np.count_nonzero(np.frombuffer(rest, np.int8) >= -0x40))
                require_small(length, f"{self.name}:{self._line}")
        yield np.frombuffer(b"".join(begun), np.uint8)

    def _parsed(self, rows: JsonRows) -> Parsed:
        return rows.parsed()

    @contextlib.contextmanager
    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> Iterator[Writer]:
        write_lines = self.text.line_writer(out, is_alone)

        def write(rows: JsonRows, added: Added) -> None:
            spans = (rows.block.data[start:end] for start, end in runs(rows.starts, rows.ends))
            write_lines(extended(rows.parsed(), added) if added else spans)

        yield write


def _end_of_lines(block: memoryview) -> int:
    """A CR at the very end may be the start of a CRLF."""
    if bytes(block[-1:]) == b"\n":
        return len(block)
    data = bytes(block)
    return data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
