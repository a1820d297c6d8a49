"""The files that some inputs stand for. A folder of shards stands for all of them."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .._common import checks
from .._errors import InputError, MissingInputError
from .compression import suffix_of
from .folders import visible_files
from .names import format_begun, format_named
from .options import Options
from .streams import BLOCK, STDIN, Stream
from .text import Text

#: A folder is taken for a data set of these without being told.
_SHARD_FORMATS = ("jsonl", "json", "parquet", "arrow")
#: Files that tell of a data set, by the start of their names,
_REMARK = re.compile(
    r"(?i)_|(readme|licen[cs]e|copying|copyright|notice|citation|changelog|authors|contributors"
    r"|description|about|terms|version|manifest|metadata|croissant|schema|state|checksums?"
    r"|(md5|sha\d+)sums?|data(set)?[_-]?(infos?|dict|card|sheet|package|metadata))(?![a-z])"
)
_CHECKSUM_SUFFIXES = ("crc", "md5", "sha1", "sha256", "sha512")
#: and by their suffixes. Where there are more of those, they are more likely the documents.
_DESCRIPTION_SUFFIXES, _MOST_DESCRIPTIONS = ("md", "rst", "cff", "bib", "yaml", "yml", "json"), 2
#: Hugging Face needs these beside the shards of a saved `Dataset`.
_SAVED_STATE = ("state.json", "dataset_info.json", "dataset_dict.json")


class Source(NamedTuple):
    #: As the user would give it.
    name: str
    #: That of a shard, within an output folder.
    inner: Path | None = None
    #: A file with the bytes of a pipe, which are to be read twice.
    copy: Path | None = None


@dataclass
class Listing:
    sources: list[Source] = field(default_factory=list)
    #: The files in folders of shards that are none.
    passed_over: list[Path] = field(default_factory=list)
    #: Those of them without which the shards could not be loaded, as they are within an output.
    companions: list[Source] = field(default_factory=list)


def listing_of(names: Sequence[str], options: Options) -> Listing:
    """With several inputs, the shards of each go into a folder of its name."""
    if names.count(STDIN) > 1:
        raise InputError("standard input can be read only once")
    listing = Listing()
    for name in names:
        checks.local(name)
        path = Path(name)
        if name != STDIN:
            # A mistyped name is better found now than after the others are read.
            _require_present(name)
        is_open = (
            name != STDIN and path.is_dir() and options.format not in ("files", "lines", "images")
        )
        files = list(visible_files(path, options.excluded)) if is_open else []
        if not (shards := _shards(path, files, options)):
            listing.sources.append(Source(name))
            continue
        outer = Path(path.resolve().name if len(names) > 1 else "")
        others = sorted({*files} - {*shards})
        is_saved = all(format_named(it.name) == "arrow" for it in shards)
        state = [it for it in others if is_saved and it.name in _SAVED_STATE]
        listing.sources += [Source(str(it), outer / it.relative_to(path)) for it in shards]
        listing.companions += [Source(str(it), outer / it.relative_to(path)) for it in state]
        listing.passed_over += others
        _tell_of(path, shards, others, options)
    return listing


def companion_with(path: Path, added: Sequence[str]) -> bytes:
    """Its bytes, for shards with `added` fields: a text and a number."""
    if not added or path.name != _SAVED_STATE[1]:
        return path.read_bytes()
    try:
        info = json.loads(path.read_bytes())
        for name, dtype in zip(added, ("string", "float64"), strict=True):
            info["features"][name] = {"dtype": dtype, "_type": "Value"}
    except (LookupError, TypeError, ValueError):
        return path.read_bytes()
    return json.dumps(info, indent=2).encode()


def _require_present(name: str) -> None:
    try:
        Path(name).stat()
    except (OSError, ValueError) as error:
        if isinstance(error, PermissionError):
            raise
        shown = name if len(name) < 1000 else f"{name[:40]}…"
        raise MissingInputError(f"{shown}: {getattr(error, 'strerror', error)}") from None


def _shards(folder: Path, files: list[Path], options: Options) -> list[Path]:
    """None, unless the folder is a data set."""
    files = [it for it in files if not _is_leftover(it, folder)] or files
    if options.format is not None:
        return _of_format(files, options)
    shards, unsure, descriptions = [], [], 0
    for path in files:
        format = format_named(path.name) or _format_of_nameless(path)
        # Spark and others give JSON Lines the suffix of JSON, which may also be a document.
        count = _count_of_lines(path, options) if format == "json" else 2
        is_remark = _REMARK.match(path.name) or suffix_of(path.name) in _CHECKSUM_SUFFIXES
        if format in _SHARD_FORMATS and count is not None and (count > 1 or not is_remark):
            shards.append(path)
            unsure += [path] * (count < 2)
        elif not is_remark:
            descriptions += 1
            if (
                suffix_of(path.name) not in _DESCRIPTION_SUFFIXES
                or descriptions > _MOST_DESCRIPTIONS
            ):
                return []
    are_all_json = all(format_named(it.name) == "json" for it in shards)
    return [] if are_all_json and (descriptions or unsure == shards) else shards


def _of_format(files: list[Path], options: Options) -> list[Path]:
    """Those that are named for it, or else all. JSON Lines and Parquet go by many names."""
    kin = ("json", "jsonl") if options.format in ("json", "jsonl") else (options.format,)
    named = {it for it in files if format_named(it.name) in kin}
    others = [it for it in files if it not in named and not _REMARK.match(it.name)]
    if "json" in kin:
        remarks = [it for it in named if suffix_of(it.name) == "json" and _REMARK.match(it.name)]
        named -= {it for it in remarks if (_count_of_lines(it, options) or 0) < 2}
        others = [it for it in others if not named or _count_of_lines(it, options) is not None]
    elif named:
        others = [it for it in others if _format_of_nameless(it) == options.format]
    chosen = {*named, *others}
    return [it for it in files if it in chosen]


def _is_leftover(path: Path, folder: Path) -> bool:
    """Jobs work in folders like `_temporary`, and `Dataset.map` leaves its results in files."""
    *folders, name = path.relative_to(folder).parts
    is_cache = re.fullmatch(r"cache-.*\.arrow", name) and path.with_name(_SAVED_STATE[0]).exists()
    return bool(is_cache) or any(it.startswith("_") and "=" not in it for it in folders)


def _tell_of(folder: Path, shards: list[Path], others: list[Path], options: Options) -> None:
    if folder / _SAVED_STATE[2] in others:
        splits = list(dict.fromkeys(it.relative_to(folder).parts[0] for it in shards))
        if splits[1:]:
            options.notify(
                f"{folder}: its splits are read as one, in the order {', '.join(splits)}; to keep "
                f"them apart, name the folder of one, such as {folder / splits[-1]}"
            )
    if (folder / "_delta_log").is_dir():
        options.notify(f"{folder}: its log is not read, so rows that it has deleted may be too")
    for path in others:
        is_told = _REMARK.match(path.name) or suffix_of(path.name) in _CHECKSUM_SUFFIXES
        if not (is_told or options.format or _is_leftover(path, folder)):
            options.notify(
                f'{path}: it is passed over, since shards lie beside it; format="files" reads '
                "each file as one record"
            )


def _format_of_nameless(path: Path) -> str | None:
    with path.open("rb") as file:
        return format_begun(file.read(8))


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
