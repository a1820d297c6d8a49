"""The bytes of a file or of standard input, unpacked if they are packed."""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from .._errors import InputError
from .compression import Unpacker, codec_of

STDIN = "-"
BLOCK = 1 << 18

#: How files begin that would otherwise be misread as text.
_FOREIGN = {
    b"PK\x03\x04": 'a zip archive; unpack it, or if it is a workbook give format="xlsx"',
    b"\xd0\xcf\x11\xe0": "an old Office document; save it as .xlsx, CSV or text",
    b"%PDF-": "a PDF; extract its text first",
}


class Stream:
    """Reads forward, with a look ahead."""

    def __init__(self, name: str, read: Callable[[int], bytes], path: Path | None = None) -> None:
        self.name = name
        #: A regular file that holds the same bytes.
        self.path = path
        #: Its bytes, once it is `seekable`.
        self.size = 0
        self._read = read
        self._ahead = io.BytesIO()
        #: Goes back by so many bytes, if the source can. That spares a copy of the next block.
        self._rewind: Callable[[int], object] | None = None

    @classmethod
    def open(
        cls, name: str, stack: ExitStack, advance: Callable[[int], object], path: Path | None = None
    ) -> Stream:
        """The bytes are at `path`, if that is given."""
        path = path or (None if name == STDIN else Path(name))
        file = sys.stdin.buffer if path is None else stack.enter_context(path.open("rb"))

        def read(size: int) -> bytes:
            advance(len(block := file.read(size)))
            return block

        name = "stdin" if name == STDIN else name
        stream = cls(name, read, path if path and path.is_file() else None)
        if stream.path is not None:
            stream._rewind = lambda size: (file.seek(-size, os.SEEK_CUR), advance(-size))
        codec = codec_of(stream.peek(10))
        return stream if codec is None else cls(name, Unpacker(name, codec, stream.read).read)

    def read(self, size: int = BLOCK) -> bytes:
        """`size` bytes, or fewer at the end."""
        ahead = self._ahead.read(size)
        return ahead if len(ahead) == size else ahead + self._read(size - len(ahead))

    def peek(self, size: int) -> bytes:
        self.unread(head := self.read(size))
        return head

    def unread(self, block: bytes) -> None:
        if self._rewind is None:
            self._ahead = io.BytesIO(block + self._ahead.read())
        else:
            self._rewind(len(block))

    def foreign_format(self) -> str | None:
        head = self.peek(16)
        return next((what for magic, what in _FOREIGN.items() if head.startswith(magic)), None)

    def require_known_format(self) -> None:
        if foreign := self.foreign_format():
            raise InputError(f"{self.name}: it is {foreign}")

    def seekable(self, stack: ExitStack) -> IO[bytes]:
        """All bytes, of which none may have been read yet, in a file that allows random access."""
        if self.path is not None:
            self.size = self.path.stat().st_size
            return stack.enter_context(self.path.open("rb"))
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self, copy, BLOCK)
        self.size = copy.tell()
        copy.seek(0)
        return copy
