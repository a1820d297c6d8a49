"""Cuts JSON Lines and Parquet into pieces that other processes can read by themselves."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .._errors import InputError
from .arrow.parquet import Parquet, ParquetFile
from .choice import Choice
from .compression import codec_of
from .json_lines import JsonLines
from .options import Options
from .reader import Reader
from .sources import Source
from .streams import BLOCK, Stream
from .text import Text


class Target(NamedTuple):
    """Where the kept records of a piece go."""

    path: Path
    #: As `Reader.writer` takes them.
    is_alone: bool
    added: tuple[str, ...]


@dataclass(frozen=True)
class Piece:
    source: Source
    #: As any process finds it.
    path: Path
    options: Options
    is_parquet: bool
    #: Its row groups or bytes. `None` is all of a file that can only be read from its start.
    span: range | None
    #: From the head of the file.
    choice: Choice | None

    @property
    def name(self) -> str:
        return self.source.name

    def line_breaks(self) -> int:
        if self.is_parquet or self.span is None:
            return 0
        breaks, last = 0, b""
        with self.path.open("rb") as file:
            read = _reading(file, self.span)
            while block := read(BLOCK):
                feeds = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                breaks += feeds - (last + block[:1] == b"\r\n")
                breaks += block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0
                last = block[-1:]
        return breaks

    @contextlib.contextmanager
    def open(self, first_line: int, notify: Callable[[str], object]) -> Iterator[Reader]:
        options = dataclasses.replace(self.options, notify=notify)
        with contextlib.ExitStack() as stack:
            if self.is_parquet or self.span is None:
                stream = Stream.open(self.name, stack, lambda _: None, self.path)
            else:
                file = stack.enter_context(self.path.open("rb"))
                stream = Stream(self.name, _reading(file, self.span))
            reader: Reader
            if self.is_parquet:
                reader = Parquet(ParquetFile(stream, stack), options, self.span)
            else:
                reader = JsonLines(Text(stream, options, first_line), options)
            reader.choice = self.choice
            reader.survey()
            yield reader


def cut(source: Source, reader: Reader, options: Options, size: int) -> list[Piece]:
    """The file in pieces of about `size` bytes."""
    path = Path(reader.name).absolute()
    if not isinstance(reader, JsonLines | Parquet):
        raise InputError(
            f"{reader.name}: a cluster reads JSON Lines and Parquet, and this is {reader.shape}"
        )
    if isinstance(reader, Parquet):
        chunks = np.cumsum([0, *(nbytes for _, nbytes in reader.file.groups)]) // size
        spans = _spans(np.unique(chunks[:-1], return_index=True)[1].tolist(), len(chunks) - 1)
        return [
            Piece(source, path, options, True, span, reader.choice) for span in spans or [range(0)]
        ]
    encoding = reader.text.encoding
    options = dataclasses.replace(options, encoding=encoding)
    whole = Piece(source, path, options, False, None, reader.choice)
    with path.open("rb") as file:
        if codec_of(file.read(10)) or "\n".encode(encoding or "ascii") != b"\n":
            return [whole]
        starts, end = [0], path.stat().st_size
        while file.seek(starts[-1] + size) < end and file.readline() and file.tell() < end:
            starts.append(file.tell())
    return [dataclasses.replace(whole, span=span) for span in _spans(starts, end)]


def _spans(starts: list[int], end: int) -> list[range]:
    return [range(*ends) for ends in itertools.pairwise([*starts, end])]


def _reading(file: IO[bytes], span: range) -> Callable[[int], bytes]:
    file.seek(span.start)
    return lambda size: file.read(min(size, span.stop - file.tell()))
