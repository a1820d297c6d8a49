"""Parquet, through pyarrow."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import IO, Any

from ..._common import extras
from ..._common.arrow_values import distinct_names
from ..compression import refuse_bomb
from ..options import Options
from ..streams import Stream
from .range_index import RangeIndex
from .rows import ArrowRows, checked, library
from .writing import ArrowFile

#: The most rows of a batch, and about the most bytes.
_BATCH = 512, 32 << 20
#: Payloads are copied several times, and a file's sizes hide long ones that recur or lie together.
_BATCH_WITH_PAYLOADS = 16, 4 << 20
_CODECS = {name: name for name in ("SNAPPY", "GZIP", "BROTLI", "LZ4", "ZSTD")}
_CODECS |= {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}


class ParquetFile:
    def __init__(self, stream: Stream, stack: contextlib.ExitStack) -> None:
        self.name = stream.name
        self.arrow = library()
        self.parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
        with self.checked():
            opener = functools.partial(
                self.parquet.ParquetFile,
                stream.seekable(stack),
                buffer_size=1 << 20,
                pre_buffer=False,
            )
            self._file = opener()
            self.schema = self._file.schema_arrow
            metadata = self._file.metadata
            groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
            #: The rows and the unpacked bytes of each row group.
            self.groups = [(group.num_rows, group.total_byte_size) for group in groups]
            refuse_bomb(self.name, stream.size, sum(size for _, size in self.groups))
            self._codecs = self._read_codecs()
            self._times = [it.path for it in self._file.schema if it.physical_type == "INT96"]
            coarse = self._times and opener(coerce_int96_timestamp_unit="us")
            if coarse and not self._fits_nanoseconds(coarse):
                self._file, self.schema = coarse, coarse.schema_arrow
            self.bytes_a_row = stream.size // max(1, metadata.num_rows)

    def _fits_nanoseconds(self, coarse: Any) -> bool:
        """INT96 has nanoseconds and any year. Arrow's nanoseconds wrap round after 2262."""
        names = [
            it for it in self.schema.names if any(f"{p}.".startswith(f"{it}.") for p in self._times)
        ]
        wanted = self.arrow.schema(list(map(self.schema.field, names)))
        try:
            for batch in coarse.iter_batches(columns=names):
                self.arrow.Table.from_batches([batch]).cast(wanted)
        except self.arrow.ArrowInvalid:
            return False
        return True

    def checked(self) -> contextlib.AbstractContextManager[None]:
        return checked(self.name, "Parquet")

    def batches(self, groups: range | None = None, *, has_payloads: bool = False) -> Iterator[Any]:
        widest = max((size // max(1, rows) for rows, size in self.groups), default=0)
        most_rows, most_bytes = _BATCH_WITH_PAYLOADS if has_payloads else _BATCH
        rows = max(1, min(most_rows, most_bytes // max(1, widest)))
        with self.checked():
            yield from self._file.iter_batches(rows, groups, use_threads=not has_payloads)

    def _read_codecs(self) -> list[str]:
        """The compression of each column, in the first group that has rows."""
        first = next((at for at, (rows, _) in enumerate(self.groups) if rows > 0), None)
        if first is None:
            return []
        # `column` ends the process if a column's description is damaged. Reading raises an error.
        next(self._file.iter_batches(1, [first]), None)
        group = self._file.metadata.row_group(first)
        chunks = map(group.column, range(group.num_columns))
        return [_CODECS.get(chunk.compression, "SNAPPY") for chunk in chunks]

    def create(self, out: IO[bytes], schema: Any) -> Any:
        """A `ParquetWriter` with this file's compression, and its way to hold times."""
        codecs = self._codecs or ["SNAPPY"]
        create = functools.partial(
            self.parquet.ParquetWriter,
            schema=schema,
            use_deprecated_int96_timestamps=bool(self._times),
        )
        if len(set(codecs)) == 1:
            return create(out, compression=codecs[0])
        # The writer has names of its own for the parts of a list.
        create(empty := self.arrow.BufferOutputStream()).close()
        paths = [it.path for it in self.parquet.ParquetFile(empty.getvalue()).schema]
        return create(out, compression=dict(zip(paths, itertools.cycle(codecs), strict=False)))


class Parquet(ArrowFile):
    format = family = "parquet"
    shape = "Parquet"

    def __init__(self, file: ParquetFile, options: Options, groups: range | None = None) -> None:
        """Only the row `groups` are read, if they are given."""
        super().__init__(file.name, options)
        self.file = file
        self._groups = groups
        self._index = RangeIndex(file.schema, sum(rows for rows, _ in file.groups))
        self.columns = distinct_names(self.schema.names)

    @property
    def schema(self) -> Any:
        return self._index.schema

    def read(self) -> Iterator[ArrowRows]:
        skipped = self.file.groups[: self._groups.start] if self._groups else []
        batches = self.file.batches(self._groups, has_payloads=self.options.payloads)
        for block in self._blocks_of(batches, sum(rows for rows, _ in skipped)):
            self.options.advance(self.file.bytes_a_row * len(block))
            yield ArrowRows(block.places, self._index.applied(block.rows, block.places.numbers))

    def create(self, out: IO[bytes], schema: Any) -> Any:
        return self.file.create(out, schema)
