"""Tells the format of an input: from the user, from its name, or else from how it begins."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .compression import suffix_of
from .exports import Export
from .folders import Files
from .jsons import JsonArray, JsonLines
from .lines import Lines
from .parquet import Parquet, ParquetFile
from .records import Need, Options, Reader
from .streams import STDIN, Stream
from .tables.records import TableRecords
from .tables.text_layout import DELIMITERS, find_header
from .tables.workbook import Workbook
from .text import Text
from .vectors import Npy, Vecs

FORMATS = (
    "files",
    "lines",
    "jsonl",
    "json",
    "csv",
    "tsv",
    "xlsx",
    "parquet",
    "npy",
    "fvecs",
    "bvecs",
)
_BY_SUFFIX = {name: name for name in FORMATS[2:]} | {
    "ndjson": "jsonl",
    "tab": "tsv",
    "xlsm": "xlsx",
}
_BY_MAGIC = {b"PAR1\x15": "parquet", b"\x93NUMPY": "npy"}


@contextlib.contextmanager
def open_reader(name: str, options: Options, copy: Path | None = None) -> Iterator[Reader]:
    """`name` is the path of a file or of a folder, or `STDIN`. A `copy` is read in its place."""
    if name != STDIN and (Path(name).is_dir() or options.format == "files"):
        if options.format not in (None, "files"):
            raise InputError(f"{name}: it is a folder; to read {options.format}, name its files")
        yield _without_fields(Files(name, options), options)
        return
    with contextlib.ExitStack() as stack:
        stream = Stream.open(name, stack, options.advance, copy)
        magic = (it for start, it in _BY_MAGIC.items() if stream.peek(8).startswith(start))
        format = options.format or next(magic, _BY_SUFFIX.get(suffix_of(name)))
        if format == "xlsx" and stream.peek(2) == b"PK":
            yield Workbook(stream, stack, options)
            return
        stream.require_known_format()
        match format:
            case "files":
                raise InputError("standard input cannot be read as whole files")
            case "parquet":
                file = ParquetFile(stream, stack)
                yield (options.knows_exports and Export.of_parquet(file)) or Parquet(file, options)
            case "npy":
                yield _without_fields(Npy(stream, stack), options)
            case "fvecs" | "bvecs":
                yield _without_fields(Vecs(stream, format), options)
            case "xlsx":
                # Programs give that name to whatever they want Excel to open.
                yield _textual(Text(stream, options), None, options)
            case _:
                yield _textual(Text(stream, options), format, options)


def _textual(text: Text, format: str | None, options: Options) -> Reader:
    if format is None and re.match(
        r'\s*(\{\s*"[^\n]*"\s*:|\[\s*(\{\s*"|"[^\n]*"\s*[,\]]))', text.head
    ):
        format = "json"
    if format in ("json", "jsonl"):
        if text.head.lstrip().startswith("["):
            return JsonArray(text, options)
        lines = JsonLines(text, options)
        return (options.knows_exports and Export.of_lines(text, lines)) or lines
    if not text.head.strip():
        return Lines(text)
    if format != "lines":
        guess = find_header(text, "\t" + DELIMITERS if format == "tsv" else DELIMITERS, options)
        if format is not None and guess is None:
            raise InputError(f"{text.name}:1: no header is found; are its quotes in order?")
        if guess is not None:
            # Prose has commas too, so a file that is not said to be a table must plainly be one.
            is_named = guess.names_text or guess.names_id
            has_fields = options.text_fields and (
                guess.names_text or options.text_need is not Need.NONE
            )
            if format or has_fields or (guess.is_regular and is_named):
                return TableRecords(text, guess, options)
            if guess.is_regular and text.head.count("\n") > guess.header.line + 1:
                options.notify(f"{text.name}: read as lines; if it is a table, give --format csv")
    return _without_fields(Lines(text), options)


def _without_fields(reader: Reader, options: Options) -> Reader:
    needs_id = options.id_field is not None and not options.is_id_optional
    if needs_id or (options.text_fields and options.text_need is not Need.NONE):
        raise InputError(
            f"{reader.name}: it is read as {reader.shape}, so --text-field and --id-field do not "
            "apply; --format reads it otherwise"
        )
    return reader
