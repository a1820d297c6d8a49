"""Parquet, through pyarrow."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import IO

from .._common import extras
from .._errors import InputError
from . import fields
from .records import Options, Reader, Record, Writer, id_of, text_of
from .streams import Stream


class Parquet(Reader):
    def __init__(
        self,
        stream: Stream,
        stack: contextlib.ExitStack,
        options: Options,
        groups: range | None = None,
    ) -> None:
        """Only the row `groups` are read, if they are given."""
        self.name = stream.name
        self._groups = groups
        self._arrow = extras.require("pyarrow", "parquet", "Parquet")
        self._parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
        with self._checked():
            self._file = self._parquet.ParquetFile(stream.seekable(stack), buffer_size=1 << 20)
            self._schema = schema = self._file.schema_arrow
        self.shape = "Parquet with " + ", ".join(f"{it.name}: {it.type}" for it in schema)
        textual = {it.name for it in schema if not self._arrow.types.is_primitive(it.type)}
        self._columns = fields.choose(schema.names, textual, options, self.name)

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except (self._arrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(f"{self.name}: it cannot be read as Parquet ({error})") from None

    @property
    def groups(self) -> list[tuple[int, int]]:
        """The rows and the unpacked bytes of each row group."""
        metadata = self._file.metadata
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        return [(group.num_rows, group.total_byte_size) for group in groups]

    def __iter__(self) -> Iterator[Record]:
        (text, key), names = self._columns, self._schema.names
        skipped = self.groups[: self._groups.start] if self._groups else []
        positions = itertools.count(sum(rows for rows, _ in skipped))
        id_field = None if key is None else names[key]
        with self._checked():
            for batch in self._file.iter_batches(512, self._groups):
                ids = [None] * len(batch) if key is None else batch.column(key).to_pylist()
                size = batch.nbytes // max(1, len(batch))
                for row, value in enumerate(batch.column(text).to_pylist()):
                    place = f"{self.name}[{next(positions)}]"
                    value = value.decode() if isinstance(value, bytes) else value
                    item = text_of(value, place, names[text])
                    yield Record(item, id_of(ids[row], place, id_field), place, (batch, row), size)

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        def write(records: Sequence[Record]) -> None:
            parts = []
            for _, group in itertools.groupby(records, lambda record: id(record.raw[0])):
                batches, rows = zip(*(record.raw for record in group), strict=True)
                parts.append(batches[0].take(list(rows)))
            if parts:
                file.write_table(self._arrow.Table.from_batches(parts).cast(self._schema))

        with self._parquet.ParquetWriter(out, self._schema) as file:
            yield write
