"""Notices that a run with `index` is being repeated, which would drop every record."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._files.records import Records
from ..._files.rows import Rows
from ..._index import Index
from ..._index.index import connection_of


class InputDigest:
    """Of what the records hold, so that it is the same under any name and from a pipe."""

    def __init__(self, index: Index) -> None:
        self._index, self._before = index, len(index)
        self._digest = hashlib.sha256()
        self._is_empty = True

    def add(self, rows: Rows, records: Records, usable: int) -> None:
        self._is_empty &= not usable
        pairs = zip(records.ids or [None] * len(records), records.items, strict=True)
        for data in rows.written() or (_bytes_of(part) for pair in pairs for part in pair):
            self._digest.update(b"%d:" % len(data))
            self._digest.update(data)

    def refuse_repeat(self, name: str) -> None:
        """Once items have been removed, the same inputs may be meant to bring them back."""
        digest, _, count = (connection_of(self._index).reader().last_run() or "").partition(":")
        is_same = digest == self._digest.hexdigest() and not self._is_empty
        if is_same and count.isdigit() and self._before >= int(count):
            raise InputError(
                f"{name}: its last run had the same inputs, so every record would be dropped; "
                "the outputs are left as they are"
            )

    def store(self) -> None:
        text = f"{self._digest.hexdigest()}:{len(self._index)}"
        connection_of(self._index).write(lambda it: it.set_last_run(text))


def _bytes_of(part: Any) -> bytes:
    if isinstance(part, np.ndarray):
        return part.tobytes()
    return str(part or "").encode("utf-8", "surrogatepass")
