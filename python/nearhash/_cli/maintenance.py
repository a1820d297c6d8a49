"""The commands that look after an index."""

from __future__ import annotations

from typing import Any

import click

from .. import _index
from .._errors import CorruptIndexError, MendableIndexError
from . import options, terminal


@click.command(short_help="Verify an index.")
@options.index
@click.option("--repair", is_flag=True, help="Rebuild damaged buckets from the items.")
@options.json
def check(index: str, repair: bool, is_json: bool) -> None:
    """Read all of INDEX, and verify its structure and its checksums."""
    with _index.open(index, readonly=not repair) as store:
        status = "sound"
        try:
            store.check()
        except MendableIndexError as error:
            if not repair:
                raise CorruptIndexError(error.naming("--repair")) from None
            store.optimize()
            store.check()
            status = "repaired"
        (terminal.as_json if is_json else terminal.facts)({"status": status, "items": len(store)})


@click.command(short_help="Copy an index, even while it is written to.")
@options.index
@click.argument("copy", type=click.Path(readable=False))
@options.json
def backup(index: str, copy: str, is_json: bool) -> None:
    """Check INDEX, and copy it to a new index in the directory COPY."""
    with _index.open(index, readonly=True) as store:
        store.backup(copy)
    with _index.open(copy, readonly=True) as made:
        facts = {name: made.info()[name] for name in ("path", "items", "file_bytes")}
    (terminal.as_json if is_json else terminal.facts)(facts)


@click.command(short_help="Write an index's keys, items and payloads to a file.")
@options.index
@click.argument("file")
@options.where
@options.json
def export(index: str, file: str, where: Any, is_json: bool) -> None:
    """Write INDEX to FILE, which is .parquet or .jsonl. `nearhash add` reads that back."""
    with _index.open(index, readonly=True) as store:
        facts = {"path": file, "items": store.export(file, where=where)}
    (terminal.as_json if is_json else terminal.facts)(facts)
