"""The bytes of a file or of standard input, unpacked if they are gzipped."""

from __future__ import annotations

import gzip
import io
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, cast

from .._errors import InputError

STDIN = "-"
BLOCK = 1 << 18

#: How files begin that would otherwise be misread as text.
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, such as a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or text",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it into a pipe",
    b"\xfd7zXZ\x00": "packed with xz; unpack it into a pipe",
    b"BZh91AY&SY": "packed with bzip2; unpack it into a pipe",
    b"%PDF-": "a PDF; extract its text first",
}


class Stream:
    """Reads forward, with a look ahead."""

    def __init__(self, name: str, read: Callable[[int], bytes], path: Path | None = None) -> None:
        self.name = name
        #: A regular file that holds the same bytes.
        self.path = path
        self._read = read
        self._ahead = io.BytesIO()

    @classmethod
    def open(cls, name: str, stack: ExitStack, advance: Callable[[int], object]) -> Stream:
        path = None if name == STDIN else Path(name)
        file = sys.stdin.buffer if path is None else stack.enter_context(path.open("rb"))

        def read(size: int) -> bytes:
            advance(len(block := file.read(size)))
            return block

        stream = cls(
            "stdin" if path is None else name, read, path if path and path.is_file() else None
        )
        if stream.peek(2) == b"\x1f\x8b":
            unpacked = stack.enter_context(gzip.GzipFile(fileobj=cast(Any, stream), mode="rb"))
            return cls(stream.name, unpacked.read)
        return stream

    def read(self, size: int = BLOCK) -> bytes:
        """`size` bytes, or fewer at the end."""
        ahead = self._ahead.read(size)
        try:
            return ahead if len(ahead) == size else ahead + self._read(size - len(ahead))
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"{self.name}: its gzip data is damaged or cut short ({error})"
            ) from None

    def peek(self, size: int) -> bytes:
        head = self.read(size)
        self._ahead = io.BytesIO(head + self._ahead.read())
        return head

    def foreign_format(self) -> str | None:
        head = self.peek(16)
        return next((what for magic, what in _FOREIGN.items() if head.startswith(magic)), None)

    def require_known_format(self) -> None:
        if foreign := self.foreign_format():
            raise InputError(f"{self.name}: it is {foreign}")

    def seekable(self, stack: ExitStack) -> IO[bytes]:
        """All bytes, of which none may have been read yet, in a file that allows random access."""
        if self.path is not None:
            return stack.enter_context(self.path.open("rb"))
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self, copy, BLOCK)
        copy.seek(0)
        return copy
