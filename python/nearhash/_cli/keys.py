"""The keys under which `nearhash add` stores its records."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

from .._datasets import indexes
from .._errors import InputError
from .._files.exports import Export
from .._files.reader import Reader
from .._files.records import Records
from .._files.rows import Listed, Rows
from .._index import Index


class KeyChooser:
    """It refuses to give two records one key, since the later would replace the earlier."""

    def __init__(self, index: Index, is_numbered: bool) -> None:
        self._is_numbered = (index.info()["key_type"] or ("int" if is_numbered else "str")) == "int"
        self._fresh_keys = indexes.FreshKeys(index)
        #: In words, the record that has each key.
        self._owners: dict[int | str, str] = {}
        #: The same for the runs of keys that the index has counted up, in order.
        self._runs: list[tuple[range, str]] = []

    def keys(self, reader: Reader, rows: Rows, records: Records) -> list[Any] | None:
        """`None` leaves them to the index. Then `note_counted` must hear of them."""
        ids, places = records.ids or [None] * len(records), list(records.places)
        nameless = [place for name, place in zip(ids, places, strict=True) if name is None]
        if isinstance(reader, Export) and isinstance(rows, Listed):
            keys = rows.raw
        elif not self._is_numbered:
            fresh = iter(self._fresh_keys.fresh(nameless))
            keys = [name or next(fresh) for name in ids]
        elif len(nameless) < len(records):
            keys = [
                indexes.int_key(name or "", place) for name, place in zip(ids, places, strict=True)
            ]
        else:
            return None
        # One text for all takes far less memory than the place of each.
        anyone = _a_record_of(reader)
        for key, name, place in zip(keys, ids, places, strict=True):
            if owner := self._owner_of(key):
                subject = f"the key {key!r}" if name is None else f"the id {name!r}"
                if name not in (None, str(key)):
                    subject += f", as the key {key},"
                raise InputError(f"{place}: {subject} is also that of {owner}")
            self._owners[key] = anyone if name is None else place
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
