"""Texts as sparse vectors: the TF-IDF of their runs of three characters.

A run's three code points are the number of its column, so the core needs no vocabulary. Scripts
without spaces have short words of many characters, and so get runs of one and of two.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common.arrays import Ints
from .items.batch import Batch
from .items.sparse import Rows

#: About so many characters are worked on at a time.
_STEP = 1 << 21
#: Letters that Unicode does not take apart.
_PLAIN = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe"})
#: The accents of Latin, Greek and Cyrillic. In other scripts, marks are letters or parts of them.
_ACCENTS = re.compile("[\u0300-\u036f]")
#: Dots, hyphens, slashes and apostrophes in a word or at its end, unless between two digits.
_PUNCTUATION = re.compile(r"(?<=[^\W\d])[-‐‑./'’ʼ`]+|(?<=\d)[-‐‑./'’ʼ`]+(?![-‐‑./'’ʼ`]*\d)")
#: The bits of one code point in a run.
_POINT = (1 << 21) - 1


def folded(text: str, *, ignores_punctuation: bool = False) -> str:
    """Without case, accents and invisible marks, and with single spaces."""
    if not text.isascii():
        points = list(map(ord, set(text)))
        text = text.translate(dict.fromkeys(itertools.compress(points, _core.invisible(points))))
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_PLAIN)
        text = unicodedata.normalize("NFC", text)
    if ignores_punctuation:
        text = _PUNCTUATION.sub("", text)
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

    def vectors(
        self, texts: Sequence[str], threads: int, salts: NDArray[np.uint64] | None = None
    ) -> Batch:
        """For some of the texts that it was made from. Two of different `salts` share nothing."""

        def weighed() -> Iterator[Rows]:
            start = 0
            for offsets, runs in _runs(texts):
                weights, end = (
                    self._weights[self._runs.searchsorted(runs)],
                    start + len(offsets) - 1,
                )
                if salts is not None:
                    runs = runs ^ (salts[start:end] >> np.uint64(1)).astype(np.int64).repeat(
                        np.diff(offsets)
                    )
                yield Rows(offsets, runs, weights)
                start = end

        return Batch(_core.sparse_vectors(weighed(), threads), 0, single=False)


def _runs(texts: Sequence[str]) -> Iterator[tuple[Ints, Ints]]:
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
        runs = np.delete(runs, offsets[1:-1] + np.arange(stop - start - 1))
        yield (offsets, runs) if points.max() < 0xE00 else _shortened(offsets, runs)
        start = stop


def _shortened(offsets: Ints, runs: Ints) -> tuple[Ints, Ints]:
    """The run around a letter of a script without spaces gives way to that letter alone and with
    its next. Where such letters begin, the first also counts with what is before it."""
    before, middle = runs >> 42, runs >> 21 & _POINT
    points = np.union1d(before, middle)
    unspaced = points[np.array(_core.unspaced(points.tolist()), bool)]
    is_short = np.isin(middle, unspaced)
    is_first = is_short & ~np.isin(before, unspaced)
    # No code point is as large as `_POINT`, so that stands for none.
    alone, with_next = runs | _POINT << 42 | _POINT, runs | _POINT << 42
    choices = np.stack([np.where(is_short, alone, runs), with_next, runs | _POINT], axis=1)
    is_taken = np.stack([np.ones(len(runs), bool), is_short, is_first], axis=1)
    return np.append(0, is_taken.sum(axis=1).cumsum())[offsets], choices[is_taken]
