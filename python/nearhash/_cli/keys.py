"""The keys under which `nearhash add` stores its records."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

from .._errors import InputError
from .._files.exports import Export
from .._files.records import Reader, Record
from .._index import Index
from . import indexes


class KeyChooser:
    """It refuses to give two records one key, since the later would replace the earlier."""

    def __init__(self, index: Index, is_numbered: bool) -> None:
        self._is_numbered = (index.info()["key_type"] or ("int" if is_numbered else "str")) == "int"
        self._fresh_keys = indexes.FreshKeys(index)
        #: In words, the record that has each key.
        self._owners: dict[int | str, str] = {}
        #: The same for the runs of keys that the index has counted up, in order.
        self._runs: list[tuple[range, str]] = []

    def keys(self, reader: Reader, records: Sequence[Record]) -> list[Any] | None:
        """`None` leaves them to the index. Then `note_counted` must hear of them."""
        nameless = [record for record in records if record.id is None]
        if isinstance(reader, Export):
            keys = [record.raw[0] for record in records]
        elif not self._is_numbered:
            fresh = iter(self._fresh_keys.fresh(nameless))
            keys = [record.id or next(fresh) for record in records]
        elif len(nameless) < len(records):
            keys = [indexes.int_key(record.id or "", record.place) for record in records]
        else:
            return None
        # One text for all takes far less memory than the place of each.
        anyone = _a_record_of(reader)
        for key, record in zip(keys, records, strict=True):
            if owner := self._owner_of(key):
                subject = f"the key {key!r}" if record.id is None else f"the id {record.id!r}"
                if record.id not in (None, str(key)):
                    subject += f", as the key {key},"
                raise InputError(f"{record.place}: {subject} is also that of {owner}")
            self._owners[key] = anyone if record.id is None else record.place
        return keys

    def note_counted(self, reader: Reader, keys: Sequence[int]) -> None:
        if keys:
            self._runs.append((range(keys[0], keys[-1] + 1), _a_record_of(reader)))

    def _owner_of(self, key: int | str) -> str | None:
        if isinstance(key, int) and self._runs:
            run, owner = self._runs[bisect.bisect(self._runs, key, key=lambda it: it[0].start) - 1]
            if key in run:
                return owner
        return self._owners.get(key)


def _a_record_of(reader: Reader) -> str:
    return f"a record of {reader.name}"
