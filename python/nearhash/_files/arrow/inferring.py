"""Writes objects of JSON as Parquet or Arrow, for which their types must be found."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from ..._common import extras
from ..._errors import InputError
from ..rows import Object
from ..values import as_text
from .rows import library
from .writing import Create


def _as_text(value: Any) -> str | None:
    return None if value is None else as_text(value)


def write_inferred(
    create: Create,
    out: IO[bytes],
    name: str,
    names: list[str],
    chunks: Callable[[], Iterator[list[Object]]],
) -> None:
    """A field whose values have no one type becomes text, with JSON for those that are none."""
    arrow = library()
    parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
    types = dict.fromkeys(names, arrow.null())
    misfits = (arrow.ArrowException, OverflowError, UnicodeError)
    # A wider type may not hold an earlier value, so each change calls for another look at them all.
    is_settled = False
    while not is_settled:
        is_settled = True
        for number, chunk in enumerate(chunks()):
            for column, known in list(types.items()):
                values = [it.get(column) for it in chunk]
                try:
                    both = [arrow.schema([("", it)]) for it in (known, arrow.array(values).type)]
                    schema = arrow.unify_schemas(both, promote_options="permissive")
                    parquet.write_table(arrow.table([values], schema), arrow.MockOutputStream())
                except misfits:
                    del types[column]
                else:
                    types[column] = schema[0].type
                    is_settled &= number == 0 or types[column] == known
    types = {column: it for column, it in types.items() if it != arrow.null()}
    try:
        schema = arrow.schema([(it, types.get(it, arrow.string())) for it in names])
        with contextlib.closing(create(out, schema)) as file:
            for chunk in chunks():
                columns = [
                    [
                        it.get(column) if column in types else _as_text(it.get(column))
                        for it in chunk
                    ]
                    for column in names
                ]
                file.write_table(arrow.table(columns, schema=schema))
    except UnicodeError as error:
        text = getattr(error, "object", "")[:40]
        cause = "has a lone surrogate, which this format cannot hold; write .jsonl"
        raise InputError(f"{name}: the text that begins {text!r} {cause}") from None
