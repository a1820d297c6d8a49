"""Rows in a file, in the format that its name suggests."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TypeAlias

Rows: TypeAlias = Iterable[Sequence[object]]

#: What a spreadsheet would run. A plain number with a sign is no formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*(?![+-]\d+(\.\d+)?\Z)[=+\-@＝＋－＠]")
#: Printing a report must not act on a terminal, and UTF-8 has no place for a lone surrogate.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], cell)
    return f"'{text}" if _FORMULA.match(text) else text


@contextlib.contextmanager
def report(out: IO[bytes], name: str, columns: Sequence[str]) -> Iterator[Callable[[Rows], None]]:
    """JSON Lines, a JSON array, TSV, or else CSV."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    is_array, is_empty = suffix == ".json", True

    def write_objects(rows: Rows) -> None:
        nonlocal is_empty
        for row in rows:
            text = json.dumps(dict(zip(columns, row, strict=True)))
            out.write((f"{'[' if is_empty else ','}\n{text}" if is_array else f"{text}\n").encode())
            is_empty = False

    # Every text is quoted, so that a spreadsheet that splits at another sign finds no formula.
    line = io.StringIO()
    delimiter = "\t" if suffix == ".tsv" else ","
    table = csv.writer(line, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")

    def write_cells(rows: Rows) -> None:
        for row in rows:
            table.writerow(map(_inert, row))
            out.write(line.getvalue().encode())
            line.seek(0)
            line.truncate()

    if suffix in (".json", ".jsonl", ".ndjson"):
        yield write_objects
        out.write(b"" if not is_array else b"[]\n" if is_empty else b"\n]\n")
    else:
        out.write(f"{delimiter.join(columns)}\n".encode())
        yield write_cells
