"""`shards.json`, which makes a directory of indexes one sharded index. See `docs/format.md`."""

from __future__ import annotations

import errno
import json
import os
from dataclasses import dataclass
from pathlib import Path

from .._common import checks
from .._errors import IncompatibleIndexError, InputError, decoding

_NAME, _FORMAT = "shards.json", 1


@dataclass(frozen=True)
class Manifest:
    #: It tells one build from any other at the same path.
    id: str
    #: The number of items in each shard.
    items: tuple[int, ...]

    def write(self, directory: Path) -> None:
        with (directory / _NAME).open("x", encoding="ascii") as file:
            json.dump({"format": _FORMAT, **vars(self)}, file)
            file.flush()
            os.fsync(file.fileno())

    @classmethod
    def read(cls, directory: Path) -> Manifest:
        try:
            data = (directory / _NAME).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            raise FileNotFoundError(
                errno.ENOENT, "no shards at this path", str(directory)
            ) from None
        with decoding(_NAME):
            fields = json.loads(data)
            if (format := checks.integer("format", fields["format"])) != _FORMAT:
                raise IncompatibleIndexError(
                    f"the shards have format version {format}, and this release reads {_FORMAT}"
                )
            counts = tuple(checks.integer("items", it, 0) for it in fields["items"])
            if not counts or not isinstance(fields["id"], str):
                raise ValueError("no shards, or no id")
            return cls(fields["id"], counts)


def shard(directory: Path, number: int) -> Path:
    return directory / f"shard-{number:05}"


def location(path: object) -> Path:
    if isinstance(path, str | os.PathLike) and checks.is_url(path):
        raise InputError(f"path must be a directory that all workers have mounted, not {path!r}")
    return checks.directory(path)
