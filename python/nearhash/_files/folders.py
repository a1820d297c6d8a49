"""A text in each file."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._common import pictures
from .._errors import InputError
from . import encodings
from .choice import Choice
from .compression import suffix_of
from .names import format_named
from .options import Options
from .reader import Reader
from .rows import MOST_CHARACTERS, Listed, Row, in_blocks, require_small
from .streams import Stream
from .text import Text, with_plain_breaks
from .values import text_of

_NOTICES = 5


class Files(Reader):
    """One file, or those below a folder by name. The raw form of a record is its path, and its path
    within the folder."""

    format, shape = "files", "whole files"
    columns: Sequence[str] = ("id", "text")

    def __init__(self, name: str, options: Options) -> None:
        super().__init__(name, options)
        self.choice = Choice.of("text", key="id")

    def read(self) -> Iterator[Listed]:
        return itertools.starmap(Listed, in_blocks(self._rows()))

    def facts(self) -> dict[str, Any]:
        return {"format": self.format}

    def _files(self) -> Iterator[tuple[Path, Path]]:
        """The raw form of each record."""
        if not (root := Path(self.name)).is_dir():
            return iter([(root, Path(root.name))])
        return ((it, it.relative_to(root)) for it in visible_files(root, self.options.excluded))

    def _rows(self) -> Iterator[Row]:
        notices, notify = list[str](), self.options.notify
        options = dataclasses.replace(self.options, notify=notices.append)
        is_guessed, is_warned = Path(self.name).is_dir() and not options.format, False
        count = pictured = 0
        for path, inner in self._files():
            if format := is_guessed and not is_warned and _format_of(path.name):
                notify(f'{path}: it is one record; to read its records, give format="{format}"')
                is_warned = True
            text = _read(path, options)
            count, pictured = count + 1, pictured + (suffix_of(path.name) in pictures.SUFFIXES)
            yield str(path), {"id": path.as_posix(), "text": text}, (path, inner), len(text or "")
        if is_guessed and 4 * pictured > count:
            notify(f'{self.name}: its {pictured:,} pictures are not compared; give format="images"')
        self._tell_of(notices, "are not UTF-8")

    def _tell_of(self, notices: list[str], fault: str) -> None:
        for notice in notices[:_NOTICES]:
            self.options.notify(notice)
        if more := len(notices[_NOTICES:]):
            self.options.notify(f"{self.name}: {more:,} more files {fault}")


def visible_files(folder: Path, excluded: Path | None) -> Iterator[Path]:
    """By name. It leaves out hidden names, and links to folders, which could lead in a circle."""
    with os.scandir(folder) as listing:
        entries = sorted((it for it in listing if it.name[0] != "."), key=lambda it: it.name)
    for entry in entries:
        path = folder / entry.name
        if entry.is_file():
            yield path
        elif entry.is_dir(follow_symlinks=False) and path.resolve() != excluded:
            yield from visible_files(path, excluded)


def _format_of(name: str) -> str | None:
    """That of a file which holds records. One named `.json` may well be a document."""
    format = format_named(name)
    return None if format == "json" else format


def _read(path: Path, options: Options) -> str | None:
    """A file that is binary, or cannot be decoded, has no text."""
    name = str(path)
    with ExitStack() as stack:
        stream = Stream.open(name, stack, options.advance)
        head = stream.peek(4096)
        if stream.foreign_format() or (b"\0" in head and not encodings.marked(head)):
            return None
        pieces, length = [], 0
        try:
            for piece in Text(stream, options).pieces():
                pieces.append(piece)
                if (length := length + len(piece)) > MOST_CHARACTERS:
                    break
        except InputError as error:
            options.notify(f"{error}. It counts as empty")
            return None
        require_small(length, name)
        return text_of(with_plain_breaks("".join(pieces)), name)
