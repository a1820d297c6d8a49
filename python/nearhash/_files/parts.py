"""Joins the parts of a file that several processes wrote."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from .arrow.parquet import ParquetFile
from .arrow.rows import objects_in
from .arrow.writing import conformed, unified
from .json_lines import JsonLines
from .options import Options
from .outputs import inner_file
from .streams import Stream
from .text import Text


def join(parts: Sequence[Path], out: IO[bytes]) -> None:
    """They are Parquet if their names say so, and otherwise lines."""
    (_join_parquet if parts[0].suffix == ".parquet" else _join_lines)(parts, out)


def join_into(parts: Sequence[Path], path: Path) -> None:
    with inner_file(path) as out:
        join(parts, out)


def objects(parts: Sequence[Path]) -> Iterator[dict[str, Any]]:
    for part in parts:
        with contextlib.ExitStack() as stack:
            stream = Stream.open(str(part), stack, lambda _: None)
            if part.suffix == ".parquet":
                for batch in ParquetFile(stream, stack).batches():
                    yield from objects_in(batch)
            else:
                for rows in JsonLines(Text(stream, Options(encoding="utf-8")), Options()).read():
                    yield from rows.objects()


def _join_lines(parts: Sequence[Path], out: IO[bytes]) -> None:
    last = b"\n"
    for part in (part for part in parts if part.stat().st_size):
        # An input may lack its last line break.
        out.write(b"" if last in b"\r\n" else b"\n")
        with part.open("rb") as file:
            shutil.copyfileobj(file, out, 1 << 20)
            file.seek(-1, os.SEEK_END)
            last = file.read()


@contextlib.contextmanager
def _opened(part: Path) -> Iterator[ParquetFile]:
    with contextlib.ExitStack() as stack:
        yield ParquetFile(Stream.open(str(part), stack, lambda _: None), stack)


def _join_parquet(parts: Sequence[Path], out: IO[bytes]) -> None:
    schemas, model = [], None
    for part in parts:
        with _opened(part) as file:
            schemas.append((part.name, file.schema))
            # A file without rows does not show its compression.
            model = model or (file if any(rows for rows, _ in file.groups) else None)
    with (model or file).create(out, unified(schemas)) as writer:
        for part in parts:
            with _opened(part) as file:
                if batches := list(file.batches()):
                    table = file.arrow.Table.from_batches(batches)
                    writer.write_table(conformed(table, writer.schema, part.name))
