"""Files that last, and that appear whole or not at all."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

#: So many bytes of an output wait in memory before they are sent to the disk.
_OUTFLOW = 16 << 20


def draft_of(path: Path) -> Path:
    """A new hidden name beside `path`."""
    return path.with_name(f".{path.name[:40]}.{os.urandom(8).hex()}.partial")


class _Outflowing(io.FileIO):
    """Has the system write its bytes out as they come, so that `sync` need not wait for all of
    them, and so that a long output does not push other files out of memory."""

    _waiting = 0

    def write(self, data: Any, /) -> int:
        self._waiting += (count := super().write(data))
        if self._waiting >= _OUTFLOW and hasattr(os, "posix_fadvise"):
            self._waiting = 0
            with contextlib.suppress(OSError):
                os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return count


def created(path: Path) -> IO[bytes]:
    """A new file to write to."""
    return io.BufferedWriter(_Outflowing(path, "x"), 1 << 18)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` if the block ends well."""
    draft = draft_of(path)
    try:
        with created(draft) as file:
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
