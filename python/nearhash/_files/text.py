"""Decodes a stream piece by piece, and cuts it into lines."""

from __future__ import annotations

import codecs
import io
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TypeAlias

import numpy as np

from .._errors import InputError
from . import encodings
from .options import Options
from .rows import require_small
from .streams import BLOCK, Stream

_MARK = "\ufeff"

LineWriter: TypeAlias = Callable[[Iterable[str | memoryview]], None]


class Text:
    """Unless the encoding is given or marked, the first byte beyond ASCII decides it."""

    def __init__(self, stream: Stream, options: Options, first_line: int = 1) -> None:
        self.name = stream.name
        self.first_line = first_line
        self._stream = stream
        self._options = options
        marked = encodings.marked(stream.peek(4096))
        given = options.encoding and codecs.lookup(options.encoding).name.removesuffix("-sig")
        # These two names leave the order of bytes open.
        self._encoding = (
            (marked or f"{given}-le") if given in ("utf-16", "utf-32") else given or marked
        )
        block = stream.peek(BLOCK)
        first = next(self._decode(first_line), "")
        stream.unread(block)
        self._has_mark = first.startswith(_MARK)
        #: The beginning of the text, to tell its format by.
        self.head = first.lstrip(_MARK)

    @property
    def encoding(self) -> str | None:
        """`None` as long as all is ASCII."""
        return self._encoding

    def facts(self) -> dict[str, str]:
        return {"encoding": self._encoding or "utf-8"}

    def pieces(self) -> Iterator[str]:
        pieces = self._decode(self.first_line)
        yield next(pieces).lstrip(_MARK)
        yield from pieces

    def utf8(self, size: Callable[[], int], line: Callable[[], int]) -> Iterator[memoryview]:
        """The text in blocks of about `size` bytes, which mostly end with a line.

        UTF-8 is neither decoded nor checked. The caller knows which `line` has been reached.
        """
        while self._encoding in (None, "utf-8") and (block := self._stream.read(size())):
            is_known = self._encoding is not None or block.isascii()
            known = len(block) if is_known else _first_beyond_ascii(block)
            end = block.rfind(b"\n", 0, known) + 1 or known
            self._stream.unread(block[end:])
            yield memoryview(block)[:end]
            if not is_known:
                self._encoding = self._guess(b"", line())
        yield from (memoryview(it.encode("utf-8", "surrogatepass")) for it in self._decode(line()))

    def undecodable(self, error: UnicodeDecodeError, line: int) -> InputError:
        return InputError(
            f"{self.name}:{line}: the byte {error.object[error.start]:#04x} is not valid "
            f"in {self._encoding}; mend the file, or name its encoding with encoding="
        )

    def lines(self) -> Iterator[str]:
        """Each with its line break: LF, CRLF or CR."""
        begun, number, length = list[str](), self.first_line, 0
        for piece in self.pieces():
            if not (lines := _split(piece)):
                continue
            unfinished = [] if lines[-1].endswith(("\n", "\r")) else [lines.pop()]
            if lines:
                lines[0], begun = "".join([*begun, lines[0]]), []
            begun += unfinished
            number += len(lines)
            length = (0 if lines else length) + sum(map(len, unfinished))
            require_small(length, f"{self.name}:{number}")
            yield from lines
        if begun:
            yield "".join(begun)

    def encode(self, text: str, *, is_alone: bool) -> bytes:
        return text.encode((self._encoding if is_alone else None) or "utf-8")

    def mark(self, *, is_alone: bool) -> str:
        return _MARK if self._has_mark and is_alone else ""

    def line_writer(self, out: IO[bytes], is_alone: bool, header: str = "") -> LineWriter:
        """For whole lines, as text or as UTF-8. Only the last may lack its line break."""
        is_open = False

        def write(lines: Iterable[str | memoryview]) -> None:
            nonlocal is_open
            for line in filter(None, lines):
                if is_open:
                    out.write(self.encode("\n", is_alone=is_alone))
                if isinstance(line, str):
                    out.write(self.encode(line, is_alone=is_alone))
                else:
                    is_plain = not is_alone or self._encoding in (None, "utf-8")
                    out.write(line if is_plain else self.encode(str(line, "utf-8"), is_alone=True))
                is_open = line[-1] not in ("\n", "\r", _MARK, *b"\n\r")

        write([self.mark(is_alone=is_alone), header])
        return write

    def _decode(self, line: int) -> Iterator[str]:
        """The rest of the stream, which begins in `line`. No piece ends within a CRLF."""
        decoder, held, is_last = None, "", False
        while not is_last:
            block = self._stream.read(BLOCK)
            is_last = len(block) < BLOCK
            if self._encoding is None and not block.isascii():
                self._encoding = self._guess(block, line)
            if decoder is None and self._encoding is not None:
                decoder = codecs.getincrementaldecoder(self._encoding)()
            try:
                piece = held + (decoder.decode(block, is_last) if decoder else block.decode())
            except UnicodeDecodeError as error:
                before = error.object[: error.start]
                line += before.decode(self._encoding or "ascii", "replace").count("\n")
                raise self.undecodable(error, line) from None
            if "\0" in piece and line == 1 and piece.count("\0", 0, 4096) > 4:
                raise InputError(f"{self.name}: it holds binary data, where text is expected")
            held = "\r" if piece.endswith("\r") and not is_last else ""
            is_bytewise = self._encoding in (None, "utf-8")
            line += _count_feeds(block) if is_bytewise else piece.count("\n")
            yield piece[:-1] if held else piece

    def _guess(self, block: bytes, line: int) -> str:
        sample = block + self._stream.peek(BLOCK)
        if encodings.looks_like_utf8(sample) and _is_complete(sample):
            return "utf-8"
        place = f"{self.name}:{line + sample.count(10, 0, _first_beyond_ascii(sample))}"
        if b"\0" in sample[:4096] or (encoding := encodings.legacy(sample)) is None:
            raise InputError(f"{place}: it is not UTF-8; if it is text, give its encoding=")
        self._options.notify(f"{place}: not UTF-8, so read as {encoding}; encoding= overrides that")
        return encoding


def _first_beyond_ascii(block: bytes) -> int:
    return int((np.frombuffer(block, np.uint8) > 0x7F).argmax())


def _count_feeds(block: bytes) -> int:
    """NumPy counts ten times as fast."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _is_complete(sample: bytes) -> bool:
    """Whether the sample is more than ASCII with a legacy letter at the very end of the file."""
    return len(sample) >= BLOCK or not sample.decode("utf-8", "ignore").isascii()


def _split(piece: str) -> list[str]:
    """`str.splitlines` would also break at form feeds and the like."""
    if "\r" in piece:
        return io.StringIO(piece, newline="").readlines()
    lines, start = [], 0
    while end := piece.find("\n", start) + 1:
        lines.append(piece[start:end])
        start = end
    return [*lines, piece[start:]] if start < len(piece) else lines


def with_plain_breaks(text: str) -> str:
    """So that a text is the same on whichever system it was saved."""
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
