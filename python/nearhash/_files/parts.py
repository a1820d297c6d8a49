"""Joins the parts of a file that several processes wrote, and deletes them."""

from __future__ import annotations

import os
import shutil
from pathlib import Path
from typing import IO

from .._common import extras


def join_lines(parts: list[Path], out: IO[bytes]) -> None:
    last = b"\n"
    for part in (part for part in parts if part.stat().st_size):
        # An input may lack its last line break.
        out.write(b"" if last in b"\r\n" else b"\n")
        with part.open("rb") as file:
            shutil.copyfileobj(file, out, 1 << 20)
            file.seek(-1, os.SEEK_END)
            last = file.read()
        part.unlink()


def join_parquet(parts: list[Path], out: IO[bytes]) -> None:
    parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
    with parquet.ParquetWriter(out, schema := parquet.read_schema(parts[0])) as writer:
        for part in parts:
            with parquet.ParquetFile(part) as file:
                writer.write_table(file.read().cast(schema))
            part.unlink()
