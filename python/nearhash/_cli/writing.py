"""The commands that change an index."""

from __future__ import annotations

import itertools
from typing import Any

import click

from .. import _index
from .._datasets import indexes
from .._datasets.inputs import Batch, Inputs, peek
from .._files.exports import Export
from .._index import Index
from .._index.exporting import as_batch
from .._index.index import settings_of
from .._inputs.settings import DTYPES
from . import options, terminal
from .inputs import inputs_for
from .keys import KeyChooser
from .keywords import KeywordFields


@click.command(short_help="Store records in an index.")
@options.index
@options.inputs
@click.option("--payloads", is_flag=True, help="Keep the fields other than the text and the id.")
@click.option(
    "--keywords",
    metavar="FIELD",
    multiple=True,
    help="Keep this field, and search it by keywords from now on. May be repeated.",
)
@click.option("--language", metavar="NAME", help="That of the keywords, like english.")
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
    `nearhash export` wrote brings its own keys, payloads, settings and meta.
    """
    read = stored = 0
    keywords = KeywordFields.of(index, arguments["keywords"], arguments["language"])
    inputs = inputs_for(
        index,
        names,
        arguments,
        knows_exports=True,
        payloads=arguments["payloads"],
        optional_fields=keywords.names,
    )
    with inputs, inputs.batches() as all_batches:
        first, batches = peek(all_batches)
        with (
            indexes.open_or_create(
                index, first.reader, first.records, arguments, drops_matches=False
            ) as store,
            store.transaction(),
        ):
            before, chooser = len(store), KeyChooser(store, first.reader.is_numbered)
            del first
            for reader, own in itertools.groupby(batches, lambda batch: batch.reader):
                for batch in own:
                    read += len(batch.records)
                    stored += _store(store, inputs, batch, chooser, keywords)
                if isinstance(reader, Export):
                    indexes.take_header(store, reader)
            if keywords.are_given or arguments["language"]:
                store.index_keywords(keywords.names, language=keywords.language)
            after = len(store)
    inputs.warn_if_empty()
    added = after - before
    summary = {"added": added, "replaced": stored - added, "empty": read - stored, "items": after}
    (terminal.as_json if is_json else terminal.facts)(summary)


def _store(
    index: Index, inputs: Inputs, batch: Batch, chooser: KeyChooser, keywords: KeywordFields
) -> int:
    """Returns how many of the records were stored."""
    (_, reader, rows, records), metric = batch, settings_of(index).metric
    if isinstance(reader, Export):
        indexes.require_fit(index, reader)
        keywords = keywords._replace(names=())
    else:
        usable = inputs.usable(batch, metric)
        # A vector's number is its key, so none may be passed over.
        records = records if reader.is_numbered else records.take(usable)
    payloads = keywords.payloads(reader, records)
    keys = chooser.keys(reader, rows, records)
    with records.blamed() as items:
        batch_items = as_batch(items, metric) if isinstance(reader, Export) else items
        stored = index.add(batch_items, keys, payloads=payloads)
    if keys is None:
        chooser.note_counted(reader, stored.tolist())
    return len(records)


@click.command(short_help="Remove items from an index.")
@options.index
@click.argument("keys", metavar="[KEY]...", nargs=-1)
@options.where
@options.json
def remove(index: str, keys: tuple[str, ...], where: Any, is_json: bool) -> None:
    """Remove the items with these keys from INDEX, or those that pass --where.

    Put -- before a key that begins with a dash.
    """
    if bool(keys) == (where is not None):
        raise click.UsageError(f"Give a KEY or --where{', not both' * bool(keys)}.")
    with _index.open(index) as store:
        distinct = indexes.keys_spelt(store, keys)
        removed = store.remove(distinct or None, where=where)
        missing = len(distinct) - removed if keys else 0
        summary = {"removed": removed, "missing": missing, "items": len(store)}
    (terminal.as_json if is_json else terminal.facts)(summary)
