"""Notices that the shingles, or the joining of fields, do not suit the texts."""

from __future__ import annotations

import itertools
import re

from ..._files.records import Records
from ..._files.values import is_missing_mark
from ..._inputs.settings import Settings
from ..._inputs.shingles import words
from ..notices import notify
from .request import Request

#: A text is short if it has fewer words than this, as so many of the first texts show.
_FEW_WORDS, _SAMPLE = 10, 1000
#: Thai to Myanmar, Khmer, and kana to Han, in which each character counts as a word.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u9fff]")


def _count_words(text: str) -> int:
    return len((text if text.isascii() else _UNSPACED.sub(" x ", text)).split())


def tell_of_short_texts(first: Records, settings: Settings, request: Request) -> None:
    if request.matching["shingles"] or settings.shingles != words():
        return
    texts = itertools.islice(filter(None, first.items), _SAMPLE)
    are_short = [len(it) < 200 and _count_words(it) < _FEW_WORDS for it in texts]
    if 2 * sum(are_short) > len(are_short):
        notify(
            f"most records have fewer than {_FEW_WORDS} words, where the default shingles find "
            "little but exact copies and ignore symbols; for titles try "
            'shingles="chars:2:symbols", and for people and companies use link'
        )


def count_below_one_shingle(records: Records, settings: Settings) -> int:
    if settings.metric != "overlap" or (shingles := settings.shingles) is None:
        return 0
    length = len if shingles.unit == "chars" else _count_words
    return sum(length(text[:9999]) < shingles.n for text in records.items)


def count_partly_missing(records: Records) -> int:
    """Those that lack one of the fields that were joined."""
    rows = zip(*records.parts, strict=True)
    return sum(any(it is None or is_missing_mark(it) for it in texts) for texts in rows)


def tell_of_partly_missing(dropped: int) -> None:
    if dropped:
        notify(
            f"{dropped:,} of the dropped records lack a value in one of the text fields, and were "
            "matched by the others; with similar= a field must match by itself"
        )
