"""Records, some at a time."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .records import Reader, Record

_RECORDS = 8192


def lots(reader: Reader, most_bytes: int) -> Iterator[list[Record]]:
    """At least one, which may be empty."""
    lot, size = list[Record](), 0
    for record in reader:
        if len(lot) == _RECORDS or size >= most_bytes:
            yield lot
            lot, size = [], 0
        lot.append(record)
        size += record.size + len(record.raw) + (0 if record.item is None else len(record.item))
    yield lot


@contextlib.contextmanager
def items_of(records: Sequence[Record]) -> Iterator[Any]:
    """Their items as a batch. An error about one of its rows comes to name the record."""
    items = [record.item for record in records]
    try:
        yield np.array(items) if items and isinstance(items[0], np.ndarray) else items
    except InputError as error:
        if row := re.match(r"row (\d+) (.*)", str(error)):
            raise InputError(f"{records[int(row[1])].place}: it {row[2]}") from None
        raise
