"""Rows in an Arrow table. Texts and vectors are handed on in its buffers."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common import extras
from ..._common.arrays import Ints, runs
from ..._common.arrow_values import distinct_names, objects_of, values_of
from ..._common.texts import Texts
from ..._errors import InputError
from .. import fields, rows
from ..fields import Field, Kind, Path
from ..options import Form
from ..reader import Reader
from ..rows import Object, Places, Rows


def library() -> Any:
    return extras.require("pyarrow", "parquet", "Parquet or Arrow")


@contextlib.contextmanager
def checked(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except (library().ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{name}: it cannot be read as {what} ({error})") from None


@dataclass(frozen=True)
class ArrowRows(Rows):
    places: Places
    rows: Any

    @property
    def nbytes(self) -> int:
        return size_of(self.rows)

    def table(self) -> Any:
        return self.rows

    def take(self, rows: Ints) -> ArrowRows:
        return ArrowRows(self.places.take(rows), taken(self.rows, rows))

    def objects(self) -> list[Object]:
        with checked(self.places.name, "a table"):
            return objects_in(self.rows)

    def payloads(self, taken: Sequence[str]) -> list[Any]:
        names = distinct_names(self.rows.schema.names)
        others = {name: at for at, name in enumerate(names) if name not in taken}
        with checked(self.places.name, "a table"):
            columns = (values_of(self.rows.column(at), as_decimals=True) for at in others.values())
            return [it or None for it in objects_of(list(others), columns, len(self))]

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        with checked(self.places.name, "a table"):
            return [self._column(it, None if at else form) for at, it in enumerate(paths)]

    def _column(self, path: Path, form: Form | None) -> Any:
        if path[0] not in self.rows.schema.names:
            return [None] * len(self)
        column, path = self.rows.column(self.rows.schema.names.index(path[0])), path[1:]
        while path and path[0] in _member_names(column.type):
            column, path = column.flatten()[_member_names(column.type).index(path[0])], path[1:]
        if path:
            return [fields.member(value, path) for value in values_of(column)]
        return items_in(column, form)


class ArrowReader(Reader):
    """Its columns have types, by which the fields are chosen."""

    def _blocks_of(self, batches: Iterable[Any], start: int = 0) -> Iterator[ArrowRows]:
        """Tables or record batches, joined or cut to the size of a block."""
        waiting, count, size, most = list[Any](), 0, 0, 1
        arrow = library()

        def block() -> ArrowRows:
            places = Places(self.name, start + np.arange(count), has_lines=False)
            return ArrowRows(places, arrow.concat_tables(waiting))

        for batch in filter(len, batches):
            table = batch if isinstance(batch, arrow.Table) else arrow.Table.from_batches([batch])
            each = max(1, size_of(table) // len(table))
            step = min(rows.BLOCK_ROWS, 1 + rows.BLOCK_BYTES // each)
            for part in (table.slice(at, step) for at in range(0, len(table), step)):
                waiting.append(part)
                count, size = count + len(part), size + each * len(part)
                if count >= most or size >= rows.BLOCK_BYTES:
                    yield block()
                    waiting, start, count, size, most = [], start + count, 0, 0, rows.BLOCK_ROWS
        if waiting:
            yield block()

    def _fields(self, first: list[Rows]) -> tuple[Sequence[Field], str]:
        return list(_fields_in(self.schema, (), library().types)), self.name


def size_of(table: Any) -> int:
    """Arrow cannot tell the bytes of a slice of every type."""
    try:
        return int(table.nbytes)
    except library().ArrowException:
        return int(table.get_total_buffer_size())


def taken(table: Any, rows: Ints) -> Any:
    """Long runs of rows are not copied. Nor does `take` know every type."""
    spans, arrow = runs(rows, rows + 1), library()
    if len(spans) > 1 + len(rows) / 16:
        with contextlib.suppress(arrow.ArrowNotImplementedError):
            return table.take(rows)
    return arrow.concat_tables([table[start:end] for start, end in spans or [(0, 0)]])


def objects_in(table: Any) -> list[Object]:
    return objects_of(distinct_names(table.schema.names), map(values_of, table.columns), len(table))


def items_in(column: Any, form: Form | None) -> Any:
    """The values of a chunked array: as `Texts` or as vectors, if that is their `form`."""
    arrow = library()
    if form is Form.TEXT and str(column.type) in ("string", "large_string", "string_view"):
        if column.num_chunks > 1 or column.type == "string_view":
            column = arrow.chunked_array([column.cast(arrow.large_string()).combine_chunks()])
        (strings,) = column.chunks
        strings.validate(full=True)
        return Texts.of_arrow(strings)
    if form in (Form.VECTOR, Form.CODE) and _is_vector(column.type, arrow.types, is_tensor=True):
        vectors = _vectors(column.combine_chunks())
        is_packed = isinstance(vectors, np.ndarray) and vectors.itemsize == 1
        return vectors if form is Form.VECTOR or is_packed else list(vectors)
    return values_of(column)


def _vectors(lists: Any) -> Any:
    """A matrix, unless some are missing or of another length. A tensor is laid out flat."""
    values, ends = lists, np.arange(1, len(lists) + 1)
    while hasattr((values := getattr(values, "storage", values)).type, "value_type"):
        lengths = np.array([it or 0 for it in values.value_lengths().to_pylist()], np.int64)
        values, ends = values.flatten(), np.concatenate([[0], lengths.cumsum()])[ends]
    numbers, lengths = values.to_numpy(zero_copy_only=False), np.diff(ends, prepend=0)
    if lengths[0] and (lengths == lengths[0]).all():
        return numbers.reshape(len(lists), -1)
    return [it if len(it) else None for it in np.split(numbers, ends[:-1])]


def _member_names(type_: Any) -> list[str]:
    return [it.name for it in type_] if library().types.is_struct(type_) else []


def _is_vector(type_: Any, types: Any, *, is_tensor: bool) -> bool:
    """Lists of lists are one only in a tensor, and are otherwise several."""
    is_tensor |= hasattr(type_, "storage_type") or types.is_fixed_size_list(type_)
    type_ = getattr(type_, "storage_type", type_)
    if not types.is_nested(type_) or not hasattr(type_, "value_type"):
        return False
    inner = type_.value_type
    is_number = types.is_floating(inner) or types.is_integer(inner) or types.is_boolean(inner)
    return bool(is_number or (is_tensor and _is_vector(inner, types, is_tensor=True)))


def _fields_in(members: Any, outer: Path, types: Any) -> Iterator[Field]:
    for member in members:
        path, type_ = (*outer, member.name), getattr(member.type, "storage_type", member.type)
        is_list = types.is_nested(type_) and hasattr(type_, "value_type")
        inner = type_.value_type if is_list else type_
        is_extension = b"ARROW:extension:name" in (member.metadata or {})
        if _is_vector(member.type, types, is_tensor=is_extension):
            yield Field(path, Kind.VECTOR)
        elif is_list and types.is_struct(inner):
            yield Field(path, Kind.CONVERSATION)
        else:
            is_plain = types.is_primitive(type_) or types.is_decimal(type_)
            yield Field(path, Kind.PLAIN if is_plain else Kind.TEXT)
        if types.is_struct(inner) and len(path) < fields.DEEPEST:
            yield from _fields_in(inner, path, types)
