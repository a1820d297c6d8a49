"""Files that last, and that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO


def draft_of(path: Path) -> Path:
    """A new hidden name beside `path`."""
    return path.with_name(f".{path.name[:40]}.{os.urandom(8).hex()}.partial")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` if the block ends well."""
    draft = draft_of(path)
    try:
        with draft.open("xb", buffering=1 << 20) as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Waits until a file, or a directory's names, are on the disk.

    Windows syncs only a file that is open for writing. It cannot open a directory, and needs no
    such help.
    """
    is_posix = os.name == "posix"
    if is_posix or path.is_file():
        descriptor = os.open(path, os.O_RDONLY if is_posix else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
