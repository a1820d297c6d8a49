"""Packed files: gzip, zstd, xz and bzip2, each with any number of frames."""

from __future__ import annotations

import collections
import importlib
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import PurePath
from typing import IO, Any, NamedTuple

from .._errors import InputError

#: No part of a file may unpack to more than so many bytes, and to so many times its size.
MOST_BYTES, MOST_RATIO = 256 << 20, 500
#: So many bytes are given to a decompressor at a time, and taken from it.
_PACKED, _UNPACKED = 1 << 14, 1 << 20


class Codec(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    #: A pattern for its first bytes.
    magic: bytes
    #: That of its library, which is imported on first use.
    module: str
    #: From that module: what unpacks one frame, like `lzma.LZMADecompressor`,
    decompressor: Callable[[Any], Any]
    #: and a file that packs into another.
    packing: Callable[[Any, IO[bytes]], IO[bytes]]

    def library(self) -> Any:
        return importlib.import_module(self.module)


class _GzipDecompressor:
    """zlib's, with the interface of the others."""

    def __init__(self) -> None:
        self._inner = zlib.decompressobj(zlib.MAX_WBITS | 16)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, most: int) -> bytes:
        inner = self._inner
        block = inner.decompress(inner.unconsumed_tail + data, most)
        self.needs_input, self.eof = len(block) < most, inner.eof
        self.unused_data = inner.unused_data
        return block


_CODECS = (
    Codec(
        "gzip",
        (".gz",),
        rb"\x1f\x8b",
        "gzip",
        lambda _: _GzipDecompressor(),
        lambda gzip, file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ),
    Codec(
        "zstd",
        (".zst", ".zstd"),
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
        # Large dumps are packed with `--long=31`.
        lambda it: it.ZstdDecompressor(options={it.DecompressionParameter.window_log_max: 31}),
        lambda it, file: it.ZstdFile(
            file, "wb", options={it.CompressionParameter.checksum_flag: 1}
        ),
    ),
    Codec(
        "xz",
        (".xz",),
        rb"\xfd7zXZ\x00",
        "lzma",
        lambda lzma: lzma.LZMADecompressor(lzma.FORMAT_XZ),
        lambda lzma, file: lzma.LZMAFile(file, "wb"),
    ),
    Codec(
        "bzip2",
        (".bz2",),
        rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
        "bz2",
        lambda bz2: bz2.BZ2Decompressor(),
        lambda bz2, file: bz2.BZ2File(file, "wb"),
    ),
)


def codec_of(head: bytes) -> Codec | None:
    """By the first 10 bytes of a file."""
    return next((codec for codec in _CODECS if re.match(codec.magic, head)), None)


def _codec_named(name: str) -> Codec | None:
    return next((codec for codec in _CODECS if name.lower().endswith(codec.suffixes)), None)


def suffix_of(name: str) -> str:
    """That of the format, in lower case and without its dot: `csv` for `a.CSV.gz`."""
    path = PurePath(name.lower())
    return PurePath(path.stem if _codec_named(name) else path).suffix[1:]


def packing(name: str, file: IO[bytes]) -> IO[bytes] | None:
    """What packs into `file`, if its `name` calls for that. Closing it leaves `file` open."""
    if (codec := _codec_named(name)) is None:
        return None
    packer = codec.packing(codec.library(), file)
    # Without a write, zstd would leave no frame at all.
    packer.write(b"")
    return packer


def refuse_bomb(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(MOST_BYTES, MOST_RATIO * packed):
        raise InputError(
            f"{name}: it unpacks to more than {MOST_BYTES >> 20} MiB and {MOST_RATIO} times its "
            "size, which is the limit; if you trust it, unpack it first"
        )


class Unpacker:
    """The libraries' own files take a damaged later frame for the end, and say nothing."""

    def __init__(self, name: str, codec: Codec, read: Callable[[int], bytes]) -> None:
        self._name, self._codec, self._read = name, codec, read
        self._frame: Any = None
        #: What was read beyond the end of a frame.
        self._rest = b""
        self._blocks = collections.deque[bytes]()
        #: How many bytes have been read.
        self._packed = 0

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        parts = []
        while size and (self._blocks or self._unpack()):
            block = self._blocks.popleft()
            if len(block) > size:
                self._blocks.appendleft(block[size:])
            parts.append(block[:size])
            size -= len(parts[-1])
        return b"".join(parts)

    def _unpack(self) -> bool:
        """Unless it is at the end. What may be a bomb is held back until it proves to be none, so
        that no time is spent on its records."""
        start, unpacked = self._packed, 0
        while (block := self._next_block()) is not None:
            self._blocks.append(block)
            refuse_bomb(self._name, self._packed - start, unpacked := unpacked + len(block))
            has_used_all = not self._rest and (self._frame is None or self._frame.needs_input)
            if has_used_all and unpacked <= MOST_RATIO * (self._packed - start):
                break
        return bool(self._blocks)

    def _input(self) -> bytes:
        data, self._rest = self._rest, b""
        if not data:
            self._packed += len(data := self._read(_PACKED))
        return data

    def _next_block(self) -> bytes | None:
        if self._frame is None:
            # Zeros may stand between frames.
            while (data := self._input()) and not (data := data.lstrip(b"\0")):
                pass
            if not data:
                return None
            self._frame = self._codec.decompressor(self._codec.library())
        elif not self._frame.needs_input:
            data = b""
        elif not (data := self._input()):
            raise self._damaged("it ends within a frame")
        try:
            block: bytes = self._frame.decompress(data, _UNPACKED)
        except MemoryError:
            raise
        # Each library has an exception of its own.
        except Exception as error:
            raise self._damaged(error) from None
        if self._frame.eof:
            self._rest, self._frame = self._frame.unused_data, None
        return block

    def _damaged(self, cause: object) -> InputError:
        kind = self._codec.name
        return InputError(f"{self._name}: its {kind} data is damaged or cut short ({cause})")
