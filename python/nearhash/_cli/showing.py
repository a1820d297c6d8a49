"""The command that lists what an index holds."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import click

from .. import _index
from .._datasets import indexes
from .._errors import InputError
from .._index import Index
from . import options, terminal

#: So many payloads are read at a time.
_STEP = 1024


@click.command(short_help="List the keys and payloads of an index.")
@options.index
@click.argument("keys", metavar="[KEY]...", nargs=-1)
@options.where
@click.option("--limit", type=click.IntRange(1), metavar="N", help="At most so many.")
@options.json
def show(index: str, keys: tuple[str, ...], where: Any, limit: int | None, is_json: bool) -> None:
    """Show the payloads of these keys in INDEX, or of all its items, in the order of writing."""
    with _index.open(index, readonly=True) as opened, opened.snapshot() as store:
        rows = _rows(store, _chosen(store, keys, where)[:limit])
        terminal.rows(["key", "payload"], rows, is_json=is_json, has_payloads=True)


def _chosen(index: Index, texts: tuple[str, ...], where: Any) -> Any:
    if not texts:
        return index.keys(where=where)
    keys = indexes.keys_spelt(index, texts)
    for key in itertools.filterfalse(index.__contains__, keys):
        raise InputError(f"the key {key!r} is not in the index")
    return (
        keys
        if where is None
        else list(filter({*index.keys(where=where).tolist()}.__contains__, keys))
    )


def _rows(index: Index, keys: Any) -> Iterator[tuple[Any, Any]]:
    for start in range(0, len(keys), _STEP):
        some = keys[start : start + _STEP]
        yield from zip(
            some if isinstance(some, list) else some.tolist(), index.payload(some), strict=True
        )
