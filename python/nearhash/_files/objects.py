"""Writes objects with named fields, in the format that a file's name calls for."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import json
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, TypeAlias

from .arrow.inferring import write_inferred
from .arrow.rows import library
from .arrow.writing import CREATORS
from .compression import suffix_of
from .guard import Guard, escaped
from .names import family_of, format_named
from .rows import Object
from .tables.sheets import sheet_writer
from .values import as_text, json_form

ObjectWriter: TypeAlias = Callable[[Iterable[Object]], object]
Rows: TypeAlias = Iterable[Sequence[object]]

#: About so many bytes of JSON make a row group.
_GROUP = 32 << 20


@contextlib.contextmanager
def row_writer(
    out: IO[bytes], name: str, columns: Sequence[str], guard: Guard
) -> Iterator[Callable[[Rows], object]]:
    """Like `object_writer`, for rows of exactly these `columns`."""
    with object_writer(out, name, columns, guard, is_complete=True) as write:
        yield lambda rows: write(dict(zip(columns, row, strict=True)) for row in rows)


@contextlib.contextmanager
def object_writer(
    out: IO[bytes], name: str, columns: Sequence[str], guard: Guard, *, is_complete: bool = False
) -> Iterator[ObjectWriter]:
    """JSON Lines, a JSON array, Parquet, Arrow, a workbook, TSV, or else CSV.

    Unless the `columns` are complete, objects may bring more. Where the format has to know those or
    their types beforehand, the objects wait in a temporary file.
    """
    family = family_of(name) or "table"
    if family == "json":
        yield from _json_writer(out, is_array=suffix_of(name) == "json")
    elif family == "workbook" and is_complete:
        with sheet_writer(out, name) as append:
            append(columns)
            yield lambda objects: [append(list(map(it.get, columns))) for it in objects]
    elif family == "table" and is_complete:
        yield _table_writer(out, "\t" if format_named(name) == "tsv" else ",", columns, guard)
    else:
        if family in CREATORS:
            library()
        with tempfile.TemporaryFile() as file:
            waiting = _Waiting(file, columns)
            yield waiting.add
            if family in CREATORS:
                write_inferred(CREATORS[family], out, name, list(waiting.columns), waiting.chunks)
                return
            with object_writer(out, name, list(waiting.columns), guard, is_complete=True) as write:
                write(itertools.chain.from_iterable(waiting.chunks()))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(value: Any) -> str:
    """JSON has no NaN and no infinity, so those become null."""
    try:
        return json.dumps(value, default=json_form, allow_nan=False)
    except ValueError:
        return json.dumps(_finite(json.loads(json.dumps(value, default=json_form))))


def _json_writer(out: IO[bytes], *, is_array: bool) -> Iterator[ObjectWriter]:
    is_empty = True

    def write(objects: Iterable[Object]) -> None:
        nonlocal is_empty
        for text in map(_json, objects):
            out.write((f"{'[' if is_empty else ','}\n{text}" if is_array else f"{text}\n").encode())
            is_empty = False

    yield write
    out.write(b"" if not is_array else b"[]\n" if is_empty else b"\n]\n")


def _table_writer(
    out: IO[bytes], delimiter: str, columns: Sequence[str], guard: Guard
) -> ObjectWriter:
    # Every text is quoted, so that a spreadsheet that splits at another sign finds no formula.
    line = io.StringIO()
    table = csv.writer(line, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")

    def inert(cell: Any) -> object:
        is_plain = cell is None or isinstance(cell, int | float)
        return cell if is_plain else guard(escaped(as_text(cell)))

    def write(objects: Iterable[Object]) -> None:
        for it in objects:
            table.writerow(inert(it.get(name)) for name in columns)
            out.write(line.getvalue().encode())
            line.seek(0)
            line.truncate()

    if not all(name.isidentifier() for name in columns):
        write([dict(zip(columns, columns, strict=True))])
    elif columns:
        out.write(f"{delimiter.join(columns)}\n".encode())
    return write


class _Waiting:
    """Objects as lines of JSON."""

    def __init__(self, file: IO[bytes], columns: Sequence[str]) -> None:
        self.columns = dict.fromkeys(columns)
        self._file = file

    def add(self, objects: Iterable[Object]) -> None:
        for it in objects:
            self.columns |= dict.fromkeys(it)
            self._file.write(f"{json.dumps(it, default=json_form)}\n".encode())

    def chunks(self) -> Iterator[list[Object]]:
        self._file.seek(0)
        while lines := self._file.readlines(_GROUP):
            yield list(map(json.loads, lines))
