"""A picture in each file."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from .._common import pictures
from .._errors import InputError
from .choice import Choice
from .folders import Files
from .options import Form, Options
from .records import Records
from .rows import Row, Rows

#: The radius of a match, unless the user gives another.
RADIUS = 8
#: Each thread is given so many files at a time.
_AHEAD = 16


class Pictures(Files):
    """A file that cannot be decoded has no code."""

    format, shape = "images", "pictures"
    columns = ("id", "code", "pixels")

    def __init__(self, name: str, options: Options) -> None:
        super().__init__(name, options)
        pictures.libraries()
        self.choice = Choice.of("code", Form.CODE, key="id")

    def records(self, block: Rows, first: int = 0) -> Records:
        ids, codes, pixels = ([it[name] for it in block.objects()] for name in self.columns)
        items = [code and bytes.fromhex(code) for code in codes]
        positions = first + np.arange(len(block))
        return Records(items, block.places, positions, ids, fields={"pixels": pixels})

    def _rows(self) -> Iterator[Row]:
        files, faults, threads = self._files(), list[str](), self.options.threads
        with ThreadPoolExecutor(threads) as pool:
            while some := list(itertools.islice(files, _AHEAD * threads)):
                for raw, (size, found) in zip(some, pool.map(self._decode, some), strict=True):
                    path, code, pixels = raw[0], None, None
                    if isinstance(found, str):
                        faults.append(f"{path}: {found}, so it is not compared")
                    else:
                        code, pixels = f"{found.code:016x}", found.pixels
                    self.options.advance(size)
                    yield (
                        str(path),
                        {"id": path.as_posix(), "code": code, "pixels": pixels},
                        raw,
                        size,
                    )
        self._tell_of(faults, "cannot be decoded")

    def _decode(self, raw: tuple[Path, Path]) -> tuple[int, pictures.Picture | str]:
        """The size of a file, and its picture or else why it has none."""
        path, status = raw[0], raw[0].stat()
        version, known = (status.st_size, status.st_mtime_ns), self.options.decoded
        if path not in known:
            try:
                known[path] = version, pictures.of_file(path)
            except InputError as error:
                known[path] = version, str(error)
        if known[path][0] != version:
            raise InputError(f"{path}: the input changed while it was being read")
        return status.st_size, known[path][1]
