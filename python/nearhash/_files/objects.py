"""Writes objects with named fields, in the format that a file's name calls for."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import json
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, TypeAlias

from .._common import extras
from .._errors import InputError
from .compression import suffix_of
from .values import printed

Object: TypeAlias = dict[str, Any]
ObjectWriter: TypeAlias = Callable[[Iterable[Object]], object]
Rows: TypeAlias = Iterable[Sequence[object]]

_FAMILIES = {"parquet": "parquet"}
_FAMILIES |= dict.fromkeys(["json", "jsonl", "ndjson"], "json")
_FAMILIES |= dict.fromkeys(["csv", "tsv", "tab"], "table")
#: What a spreadsheet would run. A plain number with a sign is no formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*(?![+-]\d+(\.\d+)?\Z)[=+\-@＝＋－＠]")
#: Printing a table must not act on a terminal, and UTF-8 has no place for a lone surrogate.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
#: About so many bytes of JSON make a row group.
_GROUP = 32 << 20


def family_of(name: str) -> str | None:
    """The kind of format that a name calls for, if any."""
    return _FAMILIES.get(suffix_of(name))


@contextlib.contextmanager
def row_writer(
    out: IO[bytes], name: str, columns: Sequence[str]
) -> Iterator[Callable[[Rows], object]]:
    """Like `object_writer`, for rows of exactly these `columns`."""
    with object_writer(out, name, columns, is_complete=True) as write:
        yield lambda rows: write(dict(zip(columns, row, strict=True)) for row in rows)


@contextlib.contextmanager
def object_writer(
    out: IO[bytes], name: str, columns: Sequence[str], *, is_complete: bool = False
) -> Iterator[ObjectWriter]:
    """JSON Lines, a JSON array, Parquet, TSV, or else CSV.

    Unless the `columns` are complete, objects may bring more. Where the format has to know those or
    their types beforehand, the objects wait in a temporary file.
    """
    suffix, family = suffix_of(name), family_of(name) or "table"
    delimiter = "\t" if suffix in ("tsv", "tab") else ","
    if family == "json":
        yield from _json_writer(out, is_array=suffix == "json")
    elif family == "table" and is_complete:
        yield _table_writer(out, delimiter, columns)
    else:
        if family == "parquet":
            extras.require("pyarrow.parquet", "parquet", "Parquet")
        with tempfile.TemporaryFile() as file:
            waiting = _Waiting(file, columns)
            yield waiting.add
            if family == "parquet":
                _write_parquet(out, name, waiting)
            else:
                write = _table_writer(out, delimiter, list(waiting.columns))
                write(itertools.chain.from_iterable(waiting.chunks()))


def _plain(value: Any) -> Any:
    """What stands in JSON for a value of Parquet, of a workbook or of NumPy."""
    if isinstance(value, bytes):
        return printed(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(value: Any) -> str:
    """JSON has no NaN and no infinity, so those become null."""
    try:
        return json.dumps(value, default=_plain, allow_nan=False)
    except ValueError:
        return json.dumps(_finite(json.loads(json.dumps(value, default=_plain))))


def _json_writer(out: IO[bytes], *, is_array: bool) -> Iterator[ObjectWriter]:
    is_empty = True

    def write(objects: Iterable[Object]) -> None:
        nonlocal is_empty
        for text in map(_json, objects):
            out.write((f"{'[' if is_empty else ','}\n{text}" if is_array else f"{text}\n").encode())
            is_empty = False

    yield write
    out.write(b"" if not is_array else b"[]\n" if is_empty else b"\n]\n")


def _as_text(value: Any) -> str | None:
    is_text = value is None or isinstance(value, str)
    return value if is_text else json.dumps(value, default=_plain, ensure_ascii=False)


def _inert(cell: Any) -> object:
    if not isinstance(cell, str | list | dict):
        return cell if cell is None or isinstance(cell, int | float) else _inert(_plain(cell))
    text = _UNSAFE.sub(
        lambda match: ascii(match[0])[1:-1], (_as_text(cell) or "").replace("\r\n", "\n")
    )
    return f"'{text}" if _FORMULA.match(text) else text


def _table_writer(out: IO[bytes], delimiter: str, columns: Sequence[str]) -> ObjectWriter:
    # Every text is quoted, so that a spreadsheet that splits at another sign finds no formula.
    line = io.StringIO()
    table = csv.writer(line, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")

    def write(objects: Iterable[Object]) -> None:
        for it in objects:
            table.writerow(_inert(it.get(name)) for name in columns)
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
            self._file.write(f"{json.dumps(it, default=_plain)}\n".encode())

    def chunks(self) -> Iterator[list[Object]]:
        self._file.seek(0)
        while lines := self._file.readlines(_GROUP):
            yield list(map(json.loads, lines))


def _write_parquet(out: IO[bytes], name: str, waiting: _Waiting) -> None:
    """A field whose values have no one type becomes text, with JSON for those that are none."""
    arrow = extras.require("pyarrow", "parquet", "Parquet")
    parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
    types = dict.fromkeys(waiting.columns, arrow.null())
    misfits = (arrow.ArrowException, OverflowError, UnicodeError)
    # A wider type may not hold an earlier value, so each change calls for another look at them all.
    is_settled = False
    while not is_settled:
        is_settled = True
        for number, chunk in enumerate(waiting.chunks()):
            for column, known in list(types.items()):
                values = [it.get(column) for it in chunk]
                try:
                    both = [arrow.schema([("", it)]) for it in (known, arrow.array(values).type)]
                    schema = arrow.unify_schemas(both, promote_options="permissive")
                    parquet.write_table(arrow.table([values], schema), arrow.MockOutputStream())
                except misfits:
                    del types[column]
                else:
                    types[column] = schema[0].type
                    is_settled &= number == 0 or types[column] == known
    types = {column: it for column, it in types.items() if it != arrow.null()}
    try:
        schema = arrow.schema([(it, types.get(it, arrow.string())) for it in waiting.columns])
        with parquet.ParquetWriter(out, schema) as file:
            for chunk in waiting.chunks():
                columns = [
                    [
                        it.get(column) if column in types else _as_text(it.get(column))
                        for it in chunk
                    ]
                    for column in waiting.columns
                ]
                file.write_table(arrow.table(columns, schema=schema))
    except UnicodeError as error:
        text = getattr(error, "object", "")[:40]
        cause = "has a lone surrogate, which Parquet cannot hold; write .jsonl"
        raise InputError(f"{name}: the text that begins {text!r} {cause}") from None
