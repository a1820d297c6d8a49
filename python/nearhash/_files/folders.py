"""A text in each file."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from .._errors import InputError
from . import encodings
from .records import Options, Reader, Record, text_of
from .streams import Stream
from .text import Text, with_plain_breaks

_NOTICES = 5
_SHARD = re.compile(r"\.(jsonl|ndjson|csv|tsv|parquet)(\.gz)?$", re.IGNORECASE)


class Files(Reader):
    """One file, or those below a folder by name. The raw form of a record is its path, and its path
    within the folder."""

    shape = "whole files"

    def __init__(self, name: str, options: Options) -> None:
        self.name = name
        self._options = options

    def __iter__(self) -> Iterator[Record]:
        root, notices = Path(self.name), list[str]()
        options = dataclasses.replace(self._options, notify=notices.append)
        is_folder, is_warned = root.is_dir(), False
        for path in self._walk(root) if is_folder else [root]:
            if is_folder and not is_warned and (is_warned := bool(_SHARD.search(path.name))):
                self._options.notify(f"{path}: it is one record; to read its records, name it")
            inner = path.relative_to(root if is_folder else root.parent)
            yield Record(_read(str(path), options), path.as_posix(), str(path), (path, inner))
        for notice in notices[:_NOTICES]:
            self._options.notify(notice)
        if more := len(notices[_NOTICES:]):
            self._options.notify(f"{self.name}: {more:,} more files are not UTF-8")

    def _walk(self, folder: Path) -> Iterator[Path]:
        """Leaves out hidden names, and links to folders, which could lead in a circle."""
        with os.scandir(folder) as listing:
            entries = sorted((it for it in listing if it.name[0] != "."), key=lambda it: it.name)
        for entry in entries:
            if entry.is_file():
                yield folder / entry.name
            elif entry.is_dir(follow_symlinks=False):
                inner = folder / entry.name
                if inner.resolve() != self._options.excluded:
                    yield from self._walk(inner)


def _read(name: str, options: Options) -> str | None:
    """A file that is binary, or cannot be decoded, has no text."""
    with ExitStack() as stack:
        stream = Stream.open(name, stack, options.advance)
        head = stream.peek(4096)
        if stream.foreign_format() or (b"\0" in head and not encodings.marked(head)):
            return None
        try:
            return text_of(with_plain_breaks("".join(Text(stream, options).pieces())), name)
        except InputError as error:
            options.notify(f"{error}. It counts as empty")
            return None
