"""Parquet, through pyarrow."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, Any

from .._common import extras
from .._errors import InputError
from . import fields
from .records import Options, Reader, Record, Writer, id_of, text_of
from .streams import Stream


class ParquetFile:
    def __init__(self, stream: Stream, stack: contextlib.ExitStack) -> None:
        self.name = stream.name
        self.arrow = extras.require("pyarrow", "parquet", "Parquet")
        self.parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
        with self.checked():
            self._file = self.parquet.ParquetFile(stream.seekable(stack), buffer_size=1 << 20)
            self.schema = self._file.schema_arrow

    @contextlib.contextmanager
    def checked(self) -> Iterator[None]:
        try:
            yield
        except (self.arrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(f"{self.name}: it cannot be read as Parquet ({error})") from None

    @property
    def groups(self) -> list[tuple[int, int]]:
        """The rows and the unpacked bytes of each row group."""
        metadata = self._file.metadata
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        return [(group.num_rows, group.total_byte_size) for group in groups]

    def batches(self, groups: range | None = None) -> Iterator[Any]:
        with self.checked():
            yield from self._file.iter_batches(512, groups)


class Parquet(Reader):
    def __init__(self, file: ParquetFile, options: Options, groups: range | None = None) -> None:
        """Only the row `groups` are read, if they are given."""
        self.name = file.name
        self.file = file
        self._groups = groups
        self._has_payloads = options.payloads
        self.shape = "Parquet with " + ", ".join(f"{it.name}: {it.type}" for it in file.schema)
        textual = {it.name for it in file.schema if not file.arrow.types.is_primitive(it.type)}
        self._columns = fields.choose(file.schema.names, textual, options, self.name)

    def __iter__(self) -> Iterator[Record]:
        (text, key), names = self._columns, self.file.schema.names
        skipped = self.file.groups[: self._groups.start] if self._groups else []
        positions = itertools.count(sum(rows for rows, _ in skipped))
        id_field = None if key is None else names[key]
        others = [at for at in range(len(names)) if self._has_payloads and at not in (text, key)]
        with self.file.checked():
            for batch in self.file.batches(self._groups):
                none = [None] * len(batch)
                ids = none if key is None else batch.column(key).to_pylist()
                payloads = batch.select(others).to_pylist() if others else none
                size = batch.nbytes // max(1, len(batch))
                for row, value in enumerate(batch.column(text).to_pylist()):
                    place = f"{self.name}[{next(positions)}]"
                    value = value.decode() if isinstance(value, bytes) else value
                    item, name = (
                        text_of(value, place, names[text]),
                        id_of(ids[row], place, id_field),
                    )
                    yield Record(item, name, place, (batch, row), size, payloads[row])

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        def write(records: Sequence[Record]) -> None:
            parts = []
            for _, group in itertools.groupby(records, lambda record: id(record.raw[0])):
                batches, rows = zip(*(record.raw for record in group), strict=True)
                parts.append(batches[0].take(list(rows)))
            if parts:
                file.write_table(self.file.arrow.Table.from_batches(parts).cast(self.file.schema))

        with self.file.parquet.ParquetWriter(out, self.file.schema) as file:
            yield write
