"""Records, some at a time."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .._errors import InputError, RowError
from .records import Reader, Record

_RECORDS = 8192
#: A text is short if it has fewer words than this.
FEW_WORDS = 10
#: Thai to Myanmar, Khmer, and kana to Han, in which each character counts as a word.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u9fff]")


def chunks(records: Iterable[Record], most_bytes: int) -> Iterator[list[Record]]:
    """At least one, which may be empty."""
    chunk, size = list[Record](), 0
    for record in records:
        if len(chunk) == _RECORDS or size >= most_bytes:
            yield chunk
            chunk, size = [], 0
        chunk.append(record)
        size += record.size + len(record.raw) + (0 if record.item is None else len(record.item))
    yield chunk


def comparable(reader: Reader, records: Sequence[Record], metric: str) -> list[bool]:
    """Whether `metric` can compare each: not those without an item, or without a direction."""
    if metric == "cosine" and reader.holds_vectors:
        return [it.item is not None and bool(it.item.any()) for it in records]
    return [record.item is not None for record in records]


def count_short(records: Sequence[Record]) -> int:
    """How many hold a short text."""
    texts = (it.item for it in records if isinstance(it.item, str) and len(it.item) < 200)
    return sum(count_words(text) < FEW_WORDS for text in texts)


def count_words(text: str) -> int:
    return len((text if text.isascii() else _UNSPACED.sub(" x ", text)).split())


@contextlib.contextmanager
def items_of(records: Sequence[Record]) -> Iterator[Any]:
    """Their items as a batch. An error about one of its rows comes to name the record."""
    try:
        yield [record.item for record in records]
    except RowError as error:
        subject = "its payload" if error.part == "payload" else "it"
        raise InputError(f"{records[error.row].place}: {subject} {error.cause}") from None
