"""A text in each file."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._errors import InputError
from . import encodings
from .compression import suffix_of
from .objects import family_of
from .records import MOST_CHARACTERS, Options, Reader, Record, require_small
from .streams import Stream
from .text import Text, with_plain_breaks
from .values import text_of

_NOTICES = 5


class Files(Reader):
    """One file, or those below a folder by name. The raw form of a record is its path, and its path
    within the folder."""

    shape = "whole files"
    columns = ("id", "text")

    def __init__(self, name: str, options: Options) -> None:
        self.name = name
        self._options = options

    def __iter__(self) -> Iterator[Record]:
        root, notices = Path(self.name), list[str]()
        options = dataclasses.replace(self._options, notify=notices.append)
        is_folder, is_warned = root.is_dir(), False
        for path in visible_files(root, options.excluded) if is_folder else [root]:
            if is_folder and not is_warned and (is_warned := _holds_records(path.name)):
                self._options.notify(f"{path}: it is one record; to read its records, name it")
            inner = path.relative_to(root if is_folder else root.parent)
            yield Record(_read(str(path), options), path.as_posix(), str(path), (path, inner))
        for notice in notices[:_NOTICES]:
            self._options.notify(notice)
        if more := len(notices[_NOTICES:]):
            self._options.notify(f"{self.name}: {more:,} more files are not UTF-8")

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        return [{"id": record.id, "text": record.item} for record in records]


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


def _holds_records(name: str) -> bool:
    return family_of(name) is not None and suffix_of(name) != "json"


def _read(name: str, options: Options) -> str | None:
    """A file that is binary, or cannot be decoded, has no text."""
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
