"""Parquet, through pyarrow."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from .._common import extras
from .._errors import InputError
from . import fields
from .compression import refuse_bomb
from .fields import Field, Kind
from .records import Options, Reader, Record, Writer
from .streams import Stream

#: The most rows of a batch, and about the most bytes.
_BATCH = 512, 32 << 20
#: Payloads are copied several times, and a file's sizes hide long ones that recur or lie together.
_BATCH_WITH_PAYLOADS = 16, 4 << 20
_CODECS = {name: name for name in ("SNAPPY", "GZIP", "BROTLI", "LZ4", "ZSTD")}
_CODECS |= {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}


class ParquetFile:
    def __init__(self, stream: Stream, stack: contextlib.ExitStack) -> None:
        self.name = stream.name
        self.arrow = extras.require("pyarrow", "parquet", "Parquet")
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
                self._file = coarse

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

    @contextlib.contextmanager
    def checked(self) -> Iterator[None]:
        try:
            yield
        except (self.arrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(f"{self.name}: it cannot be read as Parquet ({error})") from None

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

    def writer(self, out: IO[bytes]) -> Any:
        """A `ParquetWriter` with this file's types and compression."""
        schema, codecs = self._file.schema_arrow, self._codecs or ["SNAPPY"]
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
        return create(out, compression=dict(zip(paths, codecs, strict=False)))


class Parquet(Reader):
    """The raw form of a record is its batch, and its row in that."""

    family = "parquet"

    def __init__(self, file: ParquetFile, options: Options, groups: range | None = None) -> None:
        """Only the row `groups` are read, if they are given."""
        self.name = file.name
        self.file = file
        self.columns = file.schema.names
        self._groups = groups
        self._has_payloads = options.payloads
        self.shape = "Parquet with " + ", ".join(f"{it.name}: {it.type}" for it in file.schema)
        found = list(_fields_in(file.schema, (), file.arrow.types))
        self._choice = fields.choose(found, options, self.name)
        self.holds_vectors = self._choice.holds_vectors

    def __iter__(self) -> Iterator[Record]:
        choice, names = self._choice, self.file.schema.names
        skipped = self.file.groups[: self._groups.start] if self._groups else []
        positions = itertools.count(sum(rows for rows, _ in skipped))
        paths = [field.path for field in (*choice.items, choice.key) if field]
        others = [
            at for at, it in enumerate(names) if self._has_payloads and it not in choice.taken
        ]
        with self.file.checked():
            for batch in self.file.batches(self._groups, has_payloads=bool(others)):
                columns = [self._values_at(batch, path) for path in paths]
                payloads = objects_in(batch.select(others)) if others else [None] * len(batch)
                size = batch.nbytes // max(1, len(batch))
                for row, values in enumerate(zip(*columns, strict=True)):
                    place = f"{self.name}[{next(positions)}]"
                    item, name = choice.read(dict(zip(paths, values, strict=True)).get, place)
                    yield Record(item, name, place, (batch, row), size, payloads[row])

    def _values_at(self, batch: Any, path: fields.Path) -> list[Any]:
        column = batch.column(batch.schema.names.index(path[0]))
        if path[1:]:
            return [fields.member(value, path[1:]) for value in _values(column)]
        if self.holds_vectors and path == self._choice.items[0].path and not column.null_count:
            ends = np.cumsum(column.value_lengths())
            return np.split(column.flatten().to_numpy(zero_copy_only=False), ends[:-1])
        return _values(column)

    def skim(self) -> Iterator[Record]:
        for batch in self.file.batches(self._groups):
            yield from (Record(None, None, self.name, (batch, row)) for row in range(len(batch)))

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        with self.file.checked():
            return objects_in(self._table(records)) if records else []

    def _table(self, records: Sequence[Record]) -> Any:
        """It is made of slices, since `take` does not know every type."""
        runs: list[list[Any]] = []
        for batch, row in (record.raw for record in records):
            if runs and runs[-1][0] is batch and runs[-1][2] == row:
                runs[-1][2] += 1
            else:
                runs.append([batch, row, row + 1])
        table = self.file.arrow.Table.from_batches([it[start:end] for it, start, end in runs])
        return table.combine_chunks() if len(runs) > len(records) / 16 else table

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        def write(records: Sequence[Record]) -> None:
            if records:
                file.write_table(cast(self._table(records), file.schema, records[0].place))

        with self.file.writer(out) as file:
            yield write


def cast(table: Any, schema: Any, place: str) -> Any:
    try:
        return table if table.schema == schema else table.cast(schema)
    except ValueError as error:
        raise InputError(f"{place}: it does not fit the first input's types ({error})") from None


def _fields_in(members: Any, outer: fields.Path, types: Any) -> Iterator[Field]:
    for member in members:
        path, type_ = (*outer, member.name), member.type
        is_list = types.is_nested(type_) and hasattr(type_, "value_type")
        inner = type_.value_type if is_list else type_
        if is_list and (types.is_floating(inner) or types.is_integer(inner)):
            yield Field(path, Kind.VECTOR)
        elif is_list and types.is_struct(inner):
            yield Field(path, Kind.CONVERSATION)
        else:
            is_plain = types.is_primitive(type_) or types.is_decimal(type_)
            yield Field(path, Kind.PLAIN if is_plain else Kind.TEXT)
        if types.is_struct(inner) and len(path) < fields.DEEPEST:
            yield from _fields_in(inner, path, types)


def _values(column: Any) -> list[Any]:
    try:
        return list(column.to_pylist())
    # Python's times have neither nanoseconds nor years beyond 9999.
    except (ValueError, OverflowError):
        return list(column.cast("string").to_pylist())


def objects_in(table: Any) -> list[dict[str, Any]]:
    rows = zip(*map(_values, table.columns), strict=True)
    return [dict(zip(table.schema.names, row, strict=True)) for row in rows]
