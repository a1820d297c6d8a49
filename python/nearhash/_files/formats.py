"""Tells the format of an input: from the user, from its name, or else from how it begins."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from .._errors import InputError
from .arrow.ipc import Ipc
from .arrow.parquet import Parquet, ParquetFile
from .exports import Export
from .folders import Files
from .json_array import JsonArray
from .json_lines import JsonLines
from .lines import Lines
from .names import format_begun, format_named
from .options import Need, Options
from .pictures import Pictures
from .reader import Reader
from .streams import STDIN, Stream
from .tables.delimited import Delimited
from .tables.text_layout import DELIMITERS, find_header, refuse_other_delimiter
from .tables.workbook import Workbook
from .text import Text
from .vectors import Npy, Vecs

_Bare = TypeVar("_Bare", bound=Reader)


@contextlib.contextmanager
def open_reader(name: str, options: Options, copy: Path | None = None) -> Iterator[Reader]:
    """`name` is the path of a file or of a folder, or `STDIN`. A `copy` is read in its place."""
    with contextlib.ExitStack() as stack:
        reader = _reader(name, options, copy, stack)
        reader.survey()
        yield reader


def _reader(name: str, options: Options, copy: Path | None, stack: contextlib.ExitStack) -> Reader:
    if name != STDIN and options.format == "images":
        return without_fields(Pictures(name, options))
    if name != STDIN and (Path(name).is_dir() or options.format == "files"):
        if options.format not in (None, "files"):
            raise InputError(f"{name}: it is a folder, and has no files of {options.format}")
        return without_fields(Files(name, options))
    stream = Stream.open(name, stack, options.advance, copy)
    format = options.format or format_begun(stream.peek(8)) or format_named(name)
    if format == "xlsx" and stream.peek(2) == b"PK":
        return Workbook(stream, stack, options)
    stream.require_known_format()
    match format:
        case "files" | "images":
            raise InputError("standard input cannot be read as whole files")
        case "parquet":
            file = ParquetFile(stream, stack)
            export = options.knows_exports and Export.of_parquet(file, options)
            return export or Parquet(file, options)
        case "arrow":
            return Ipc(stream, stack, options)
        case "npy":
            return without_fields(Npy(stream, stack, options))
        case "fvecs" | "bvecs":
            return without_fields(Vecs(stream, format, options))
    # Programs give the name of a workbook to whatever they want Excel to open.
    return _textual(Text(stream, options), None if format == "xlsx" else format, options)


def _textual(text: Text, format: str | None, options: Options) -> Reader:
    if format is None and re.match(
        r'\s*(\{\s*"[^\n]*"\s*:|\[\s*(\{\s*"|"[^\n]*"\s*[,\]]))', text.head
    ):
        format = "json"
    if format in ("json", "jsonl"):
        if text.head.lstrip().startswith("["):
            return JsonArray(text, options)
        lines = JsonLines(text, options)
        return (options.knows_exports and Export.of_lines(lines)) or lines
    if not text.head.strip():
        return Lines(text, options)
    if format is None and options.delimiter and not options.is_second_side:
        format = "csv"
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
                if not options.delimiter:
                    refuse_other_delimiter(text, guess)
                return Delimited(text, guess, options)
            if guess.is_regular and text.head.count("\n") > guess.header.line + 1:
                options.notify(f'{text.name}: read as lines; if it is a table, give format="csv"')
    return without_fields(Lines(text, options))


def without_fields(reader: _Bare) -> _Bare:
    options = reader.options
    needs_id = options.id_field is not None and not options.is_second_side
    needs_text = options.text_fields and options.text_need is not Need.NONE
    if needs_id or needs_text or options.required_fields:
        given = "id_field=" if needs_id else options.text_option if needs_text else None
        raise InputError(
            f"{reader.name}: it is read as {reader.shape}, so "
            f"{given or options.required_fields[0][1]} does not apply; format= reads it otherwise"
        )
    return reader
