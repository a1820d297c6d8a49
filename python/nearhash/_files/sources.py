"""The files that the inputs of a command stand for. A folder of shards stands for all of them."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._common import checks
from .._errors import InputError
from .compression import suffix_of
from .folders import visible_files
from .records import Options
from .streams import BLOCK, STDIN, Stream
from .text import Text

_SHARD_SUFFIXES = ("jsonl", "ndjson", "json", "parquet")


class Source(NamedTuple):
    #: As the user would give it.
    name: str
    #: That of a shard, within an output folder.
    inner: Path | None = None
    #: A file with the bytes of a pipe, which are to be read twice.
    copy: Path | None = None


def sources_of(names: Sequence[str], options: Options) -> list[Source]:
    """With several inputs, the shards of each go into a folder of its name."""
    if names.count(STDIN) > 1:
        raise InputError("standard input can be read only once")
    sources = []
    for name in names:
        checks.local(name)
        path = Path(name)
        if name != STDIN:
            # A mistyped name is better found now than after the others are read.
            path.stat()
        if name != STDIN and path.is_dir() and (shards := _shards(path, options)):
            outer = Path(path.resolve().name if len(names) > 1 else "")
            sources += [Source(str(it), outer / it.relative_to(path)) for it in shards]
        else:
            sources.append(Source(name))
    return sources


def _shards(folder: Path, options: Options) -> list[Path]:
    """None, unless the folder is a data set."""
    if options.format not in (None, *_SHARD_SUFFIXES):
        return []
    shards = []
    for path in visible_files(folder, options.excluded):
        is_remark = path.name.startswith("_") or path.name.lower().partition(".")[0] == "readme"
        if suffix_of(path.name) in _SHARD_SUFFIXES or (options.format and not is_remark):
            shards.append(path)
        elif not is_remark:
            return []
    # Spark and others give JSON Lines the suffix of JSON, which may also be a document.
    unsure = [] if options.format else [it for it in shards if suffix_of(it.name) == "json"]
    has_several = len(unsure) < len(shards)
    for path in unsure:
        if (count := _count_of_lines(path, options)) is None:
            return []
        has_several |= count > 1
    return shards if has_several else []


def _count_of_lines(path: Path, options: Options) -> int | None:
    """Up to two, if the first is a whole object."""
    quiet = dataclasses.replace(options, notify=lambda _: None)
    with contextlib.ExitStack() as stack:
        try:
            text = Text(Stream.open(str(path), stack, lambda _: None), quiet)
            if len(text.head) > BLOCK / 2 and not text.head.lstrip().startswith("{"):
                return None
            lines = (line for line in text.lines() if not line.isspace())
            if (first := next(lines, None)) is None:
                return 0
            is_object = isinstance(json.loads(first, strict=False), dict)
            return 1 + (next(lines, None) is not None) if is_object else None
        except (ValueError, RecursionError):
            return None
