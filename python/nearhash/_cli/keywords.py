"""The texts that `nearhash add` keeps for a search by keywords."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import click

from .. import _index
from .._errors import InputError
from .._files.reader import Reader
from .._files.records import Records
from .._index.index import connection_of
from .._inputs.payloads import of_record


class KeywordFields(NamedTuple):
    names: tuple[str, ...]
    language: str | None
    #: Whether the command named them. Otherwise they are the index's, and an input may lack them.
    are_given: bool

    @classmethod
    def of(cls, path: str, names: Sequence[str], language: str | None) -> KeywordFields:
        """What is not given stays as the index at `path` has it."""
        known = None
        with contextlib.suppress(FileNotFoundError), _index.open(path, readonly=True) as index:
            known = connection_of(index).reader().keywords()
        own_names, own_language = known or ([], None)
        if language and not (names or own_names):
            raise click.UsageError("--language needs --keywords.")
        return cls(tuple(names or own_names), language or own_language, bool(names))

    def payloads(self, reader: Reader, records: Records) -> list[Any] | None:
        """Those of the records, with these fields."""
        payloads = records.payloads and list(map(of_record, records.payloads))
        for name in self.names:
            if (values := self._values(name, reader, records)) is None:
                continue
            payloads = [
                _with(payload, name, value)
                for payload, value in zip(payloads or [None] * len(records), values, strict=True)
            ]
        return payloads

    def _values(self, name: str, reader: Reader, records: Records) -> Any:
        if name in records.fields:
            return records.fields[name]
        # A format without fields has one item, which is named all the same.
        if reader.choice and [name] == [it.name for it in reader.choice.items]:
            return records.items
        if self.are_given:
            raise InputError(f"{reader.name}: it has no field {name!r} for --keywords")
        return None


def _with(payload: dict[str, Any] | None, name: str, value: object) -> dict[str, Any] | None:
    is_there = name.partition(".")[0] in (payload or ())
    return payload if is_there or value is None else {name: of_record(value), **(payload or {})}
