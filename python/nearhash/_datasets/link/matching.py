"""Finds the best right records for each left one. Equal records are asked and stored once."""

from __future__ import annotations

import collections
import heapq
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._common import progress
from ..._common.arrays import Ints
from .measures import Measures
from .request import Request
from .result import Pairs

#: So many records are asked at a time: by their items alone, or by several criteria.
_STEP, _STEP_WITH_CRITERIA = 1 << 14, 1 << 8
#: Where each right record is used once, so many more are asked for than are wanted.
_SPARE = 8


class _Match(NamedTuple):
    distance: float
    right: int


def best_matches(measures: Measures, request: Request) -> Pairs:
    """In the order of the left rows, the best first. A row without a match gets one empty pair."""
    left, right = (side.holders for side in measures.sides)
    finder, count = _Finder(measures), request.k + _SPARE * request.is_one_to_one
    step = _STEP if len(measures.criteria) == 1 else _STEP_WITH_CRITERIA
    steps = progress.steps(len(left), step, shown=request.shows_progress)
    found = [it for records in steps for it in finder.best(records, count)]
    matches: dict[int, list[_Match]] = {}
    if request.is_one_to_one:
        most = min(request.k, sum(map(len, right)))
        wanted = [most * len(rows) for rows in left]
        for rows, own in zip(left, _one_to_one(finder, found, count, wanted), strict=True):
            matches |= {row: own[turn :: len(rows)] for turn, row in enumerate(rows)}
    else:
        for rows, own in zip(left, found, strict=True):
            each = (_Match(it.distance, row) for it in own for row in right[it.right][: request.k])
            matches |= dict.fromkeys(rows, heapq.nsmallest(request.k, each))
    none = [_Match(np.nan, -1)]
    pairs = [(row, *it) for row in range(measures.counts[0]) for it in matches.get(row) or none]
    ours, distances, theirs = zip(*pairs, strict=True) if pairs else ((), (), ())
    return Pairs(np.array(ours, np.int64), np.array(theirs, np.int64), np.array(distances))


class _Finder:
    def __init__(self, measures: Measures) -> None:
        self._measures = measures
        #: The rows of each distinct right record that are not used yet,
        self.free = [collections.deque(it) for it in measures.sides[-1].holders]
        #: how many of those records have any,
        self.count = len(self.free)
        #: and those that have none, but are still in the index.
        self._stale: list[int] = []

    def best(self, records: Ints, count: int) -> list[list[_Match]]:
        """If a record gets fewer than `count`, it has no other matches."""
        main, batches = (
            self._measures.main,
            [it.take(records) for it in self._measures.sides[0].batches],
        )
        if not self.free:
            return [[] for _ in records]
        if len(batches) == 1:
            answers: Any = main.among.search(batches[0], count)
            return [[_Match(gap, at) for at, gap in it if gap <= main.radius] for it in answers]
        found = self._measures.criteria.near(batches)
        rows, keys, distances = found.where(np.lexsort((found.keys, found.distances, found.rows)))
        bounds = itertools.pairwise(rows.searchsorted(np.arange(len(records) + 1)).tolist())
        spans = (slice(start, min(end, start + count)) for start, end in bounds)
        return [list(map(_Match, distances[it].tolist(), keys[it].tolist())) for it in spans]

    def use(self, right: int) -> int:
        """One of its rows."""
        row = self.free[right].popleft()
        if not self.free[right]:
            self.count -= 1
            self._stale.append(right)
        return row

    def best_unused(self, record: int, count: int) -> tuple[list[_Match], bool]:
        """At least one if there is any, and whether they are all."""
        if 4 * len(self._stale) > self.count:
            self._measures.main.among.remove(self._stale)
            self._stale = []
        while True:
            (found,) = self.best(np.array([record]), count)
            unused = [match for match in found if self.free[match.right]]
            if unused or len(found) < count:
                return unused, len(found) < count
            count *= 4


def _one_to_one(
    finder: _Finder, found: list[list[_Match]], count: int, wanted: list[int]
) -> list[list[_Match]]:
    """Takes the best of all pairs that are left, until each record has the rows that are `wanted`.

    A record whose `count` candidates have run out waits at the distance of the last, and is then
    asked again.
    """
    taken = [list[_Match]() for _ in found]
    are_all = [len(candidates) < count for candidates in found]
    queue = [(own[0].distance, record, 0) for record, own in enumerate(found) if own]
    heapq.heapify(queue)
    while queue and finder.count:
        distance, record, at = heapq.heappop(queue)
        lacking = wanted[record] - len(taken[record])
        if at == len(found[record]):
            found[record], are_all[record] = finder.best_unused(record, lacking + _SPARE)
            at = -1
        else:
            right = found[record][at].right
            for _ in range(min(lacking, len(finder.free[right]))):
                taken[record].append(_Match(distance, finder.use(right)))
        has_next = at + 1 < len(found[record])
        if len(taken[record]) < wanted[record] and (has_next or not are_all[record]):
            distance = found[record][at + 1].distance if has_next else distance
            heapq.heappush(queue, (distance, record, at + 1))
    return taken
