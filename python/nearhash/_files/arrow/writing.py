"""Writes rows with their Arrow types, also those of inputs whose types differ a little."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, TypeAlias

from ..._common import extras
from ..._errors import InputError
from ..reader import Added, Writer, refuse_taken
from ..rows import Rows
from . import range_index
from .rows import ArrowReader, library, size_of

#: Makes what has `write_table` and `close`, for a file and a schema.
Create: TypeAlias = Callable[[IO[bytes], Any], Any]

#: About so many bytes make a row group.
_GROUP = 32 << 20


def parquet_file(out: IO[bytes], schema: Any) -> Any:
    return extras.require("pyarrow.parquet", "parquet", "Parquet").ParquetWriter(out, schema)


def arrow_file(out: IO[bytes], schema: Any) -> Any:
    """Such a file cannot change a column's dictionary, so it gets the values."""
    arrow = library()
    for at, field in enumerate(schema):
        if arrow.types.is_dictionary(field.type):
            schema = schema.set(at, field.with_type(field.type.value_type))
    return _WithSchema(arrow.ipc.new_file(out, schema), schema)


def arrow_stream(out: IO[bytes], schema: Any) -> Any:
    return _WithSchema(library().ipc.new_stream(out, schema), schema)


class _WithSchema:
    def __init__(self, writer: Any, schema: Any) -> None:
        self.schema, self.write_table, self.close = schema, writer.write_table, writer.close


CREATORS: dict[str | None, Create] = {"parquet": parquet_file, "arrow": arrow_file}


class ArrowFile(ArrowReader):
    @abc.abstractmethod
    def create(self, out: IO[bytes], schema: Any) -> Any:
        """A file like this one."""

    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> contextlib.AbstractContextManager[Writer]:
        return typed_writer(self.create, out, self.schema, added, self.name)


def unified(schemas: Sequence[tuple[str, Any]]) -> Any:
    """One that holds the rows of all. Each comes with the name of its input."""
    arrow, (first, schema) = library(), schemas[0]
    for name, other in schemas[1:]:
        if not other.equals(schema):
            metadata = range_index.richer(schema, other)
            try:
                both = arrow.unify_schemas([schema, other], promote_options="permissive")
            except arrow.ArrowException as error:
                cause = f"the columns of {name} do not fit those of {first} ({error})"
                raise InputError(f"the inputs cannot share one output: {cause}") from None
            shared = {*schema.names} & {*other.names}
            columns = [it if it.name in shared else it.with_nullable(True) for it in both]
            schema = arrow.schema(columns, metadata)
    return schema


def conformed(table: Any, schema: Any, place: str) -> Any:
    """With the columns and types of `schema`. One that it lacks is empty."""
    arrow = library()
    try:
        if table.schema.names != schema.names:
            own = dict(zip(table.schema.names, table.columns, strict=True))
            columns = [own.get(it, arrow.nulls(len(table))) for it in schema.names]
            table = arrow.Table.from_arrays(columns, schema.names)
        return table if table.schema == schema else table.cast(schema)
    except (ValueError, arrow.ArrowException) as error:
        raise InputError(f"{place}: it does not fit the other inputs' types ({error})") from None


@contextlib.contextmanager
def typed_writer(
    create: Create, out: IO[bytes], schema: Any, added: Sequence[str], name: str
) -> Iterator[Writer]:
    """The first of the `added` fields is a text, and the second a number."""
    arrow, waiting, size = library(), list[Any](), 0
    refuse_taken(added, schema.names, name)
    types = dict(zip(added, (arrow.string(), arrow.float64()), strict=False))
    for field in types.items():
        schema = schema.append(arrow.field(*field))

    def write(rows: Rows, added: Added) -> None:
        nonlocal size
        if not len(rows):
            return
        table = range_index.supplied(rows.table(), schema, rows.places)
        for (field, type_), values in zip(types.items(), added.values(), strict=True):
            texts = [None if it is None else str(it) for it in values]
            table = table.append_column(field, arrow.array(texts if type_ == "string" else values))
        waiting.append(conformed(table, file.schema, rows.places[0]))
        if (size := size + size_of(table)) >= _GROUP:
            flush()

    def flush() -> None:
        nonlocal size
        if waiting:
            table = arrow.concat_tables(waiting)
            is_scattered = table.column(0).num_chunks > len(table) / 16
            file.write_table(table.combine_chunks() if is_scattered else table)
        waiting[:], size = [], 0

    with contextlib.closing(create(out, schema)) as file:
        yield write
        flush()
