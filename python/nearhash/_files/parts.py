"""Joins the parts of a file that several processes wrote."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from .jsons import JsonLines, as_object
from .outputs import inner_file
from .parquet import ParquetFile, cast, objects_in
from .records import Options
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
                values = JsonLines(Text(stream, Options(encoding="utf-8")), Options()).values()
                yield from (as_object(value) for value, _, _ in values)


def _join_lines(parts: Sequence[Path], out: IO[bytes]) -> None:
    last = b"\n"
    for part in (part for part in parts if part.stat().st_size):
        # An input may lack its last line break.
        out.write(b"" if last in b"\r\n" else b"\n")
        with part.open("rb") as file:
            shutil.copyfileobj(file, out, 1 << 20)
            file.seek(-1, os.SEEK_END)
            last = file.read()


def _join_parquet(parts: Sequence[Path], out: IO[bytes]) -> None:
    with contextlib.ExitStack() as whole:
        writer = None
        for part in parts:
            with contextlib.ExitStack() as stack:
                file = ParquetFile(Stream.open(str(part), stack, lambda _: None), stack)
                batches = list(file.batches())
                # A file without rows does not show its compression.
                if writer is None and (batches or part == parts[-1]):
                    writer = whole.enter_context(file.writer(out))
                if writer is not None and batches:
                    table = file.arrow.Table.from_batches(batches)
                    writer.write_table(cast(table, writer.schema, part.name))
