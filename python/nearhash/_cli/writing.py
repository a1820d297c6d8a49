"""The commands that change an index."""

from __future__ import annotations

from typing import Any

import click

from .. import _index
from .._errors import InputError
from .._files.chunks import items_of
from .._files.exports import Export
from .._files.records import Record
from .._index import Index
from .._index.exporting import as_batch
from .._index.handle import settings_of
from .._inputs.payloads import with_nulls
from .._inputs.settings import DTYPES
from . import indexes, inputs, options, terminal


@click.command(short_help="Store records in an index.")
@options.index
@options.inputs
@click.option("--payloads", is_flag=True, help="Keep the fields other than the text and the id.")
@options.reading
@options.matching
@options.creating
@click.option("--dtype", type=click.Choice(DTYPES), help="The type in which vectors are stored.")
@options.threads
@options.progress
@options.json
def add(index: str, names: tuple[str, ...], is_json: bool, **arguments: Any) -> None:
    """Store all records in INDEX, or none. It is made if it does not exist.

    A record replaces the one with its id. The vectors of an array are numbered. A file that
    `nearhash export` wrote brings its own keys, payloads and settings.
    """
    read = stored = 0
    with inputs.Inputs(names, arguments | {"knows_exports": True}, index).batches() as all_batches:
        first, batches = inputs.peek(all_batches)
        with (
            indexes.open_or_create(
                index, first.reader, first.records, arguments, drops_matches=False
            ) as store,
            store.transaction(),
        ):
            before, chooser = len(store), _KeyChooser(store, first.reader.is_numbered)
            for batch in batches:
                read, stored = read + len(batch.records), stored + _store(store, batch, chooser)
            after = len(store)
    added = after - before
    summary = {"added": added, "replaced": stored - added, "empty": read - stored, "items": after}
    (terminal.as_json if is_json else terminal.facts)(summary)


def _store(index: Index, batch: inputs.Batch, chooser: _KeyChooser) -> int:
    """Returns how many of the records were stored."""
    (_, reader, records), metric = batch, settings_of(index).metric
    if isinstance(reader, Export):
        indexes.require_fit(index, reader)
    else:
        usable = inputs.usable(batch, metric)
        # A vector's number is its key, so none may be passed over.
        records = records if reader.is_numbered else usable
    payloads = [with_nulls(record.payload) for record in records]
    with items_of(records) as items:
        if isinstance(reader, Export):
            index.add(as_batch(items, metric), [it.raw[0] for it in records], payloads=payloads)
        else:
            index.add(items, chooser.keys(records), payloads=payloads)
    return len(records)


class _KeyChooser:
    def __init__(self, index: Index, is_numbered: bool) -> None:
        self._is_numbered = (index.info()["key_type"] or ("int" if is_numbered else "str")) == "int"
        self._fresh_keys = indexes.FreshKeys(index)
        self._places: dict[str, str] = {}

    def keys(self, records: list[Record]) -> list[Any] | None:
        for record in records:
            if record.id is not None:
                if record.id in self._places:
                    cause = f"the id {record.id!r} is also that of {self._places[record.id]}"
                    raise InputError(f"{record.place}: {cause}")
                self._places[record.id] = record.place
        nameless = [record for record in records if record.id is None]
        if not self._is_numbered:
            fresh = iter(self._fresh_keys.fresh(nameless))
            return [record.id or next(fresh) for record in records]
        if len(nameless) == len(records):
            return None
        return [indexes.int_key(record.id or "", record.place) for record in records]


@click.command(short_help="Remove items from an index.")
@options.index
@click.argument("keys", metavar="KEY...", nargs=-1, required=True)
@options.json
def remove(index: str, keys: tuple[str, ...], is_json: bool) -> None:
    """Remove the items with these keys from INDEX. Put -- before a key that begins with a dash."""
    with _index.open(index) as store:
        is_numbered = store.info()["key_type"] == "int"
        distinct = {indexes.int_key(key, "KEY") if is_numbered else key for key in keys}
        removed = store.remove(distinct)
        summary = {"removed": removed, "missing": len(distinct) - removed, "items": len(store)}
    (terminal.as_json if is_json else terminal.facts)(summary)
