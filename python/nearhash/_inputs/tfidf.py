"""Texts as sparse vectors: the TF-IDF of their runs of three characters.

A run's three code points are the number of its column, so the core needs no vocabulary.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .items.batch import Batch
from .items.sparse import Rows

#: About so many characters are worked on at a time.
_STEP = 1 << 21
#: Letters that Unicode does not take apart.
_PLAIN = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe"})
#: The accents of Latin, Greek and Cyrillic. In other scripts, marks are letters or parts of them.
_ACCENTS = re.compile("[\u0300-\u036f]")


def folded(text: str) -> str:
    """Without case and accents, and with single spaces."""
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_PLAIN)
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.lower().split())


class Weights:
    """A run that is in d of n texts weighs 1 + ln((1 + n) / (1 + d)) each time that it occurs."""

    def __init__(self, texts: Sequence[str]) -> None:
        """They are `folded`, and none is empty."""
        found, counts = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for offsets, runs in _runs(texts):
            distinct, numbers = np.unique(runs, return_inverse=True)
            rows = np.arange(len(offsets) - 1).repeat(np.diff(offsets))
            pairs = np.sort(rows * len(distinct) + numbers)
            found.append(distinct)
            counts.append(np.bincount(pairs[np.diff(pairs, prepend=-1) > 0] % len(distinct)))
        self._runs, numbers = np.unique(np.concatenate(found), return_inverse=True)
        holders = np.bincount(numbers, np.concatenate(counts))
        self._weights = 1 + np.log((1 + len(texts)) / (1 + holders))

    def vectors(self, texts: Sequence[str], threads: int) -> Batch:
        """For some of the texts that it was made from."""
        weighed = (Rows(*it, self._weights[self._runs.searchsorted(it[1])]) for it in _runs(texts))
        return Batch(_core.sparse_vectors(weighed, threads), 0, single=False)


def _runs(texts: Sequence[str]) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """For some texts at a time: where the runs of each begin, and each run as a number.

    A text is taken with a space at either end, so it has as many runs as characters.
    """
    ends, start = np.cumsum([0, *map(len, texts)]), 0
    while start < len(texts):
        stop = max(start + 1, int(ends.searchsorted(ends[start] + _STEP, "right")) - 1)
        offsets = ends[start : stop + 1] - ends[start]
        joined = f" {' '.join(texts[start:stop])} ".encode("utf-32-le", "surrogatepass")
        points = np.frombuffer(joined, "<u4").astype(np.int64)
        runs = points[:-2] << 42 | points[1:-1] << 21 | points[2:]
        yield offsets, np.delete(runs, offsets[1:-1] + np.arange(stop - start - 1))
        start = stop
