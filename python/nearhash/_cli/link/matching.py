"""Finds the best right texts for each left one."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

from tqdm import tqdm

from ... import _index
from ..._common import checks
from ..._inputs.tfidf import Weights, folded

#: So many texts are stored or asked at a time.
_STEP = 1 << 14
#: Where each right text is used once, so many more are asked for than are wanted.
_SPARE = 8


class Match(NamedTuple):
    distance: float
    right: int


class Rule(NamedTuple):
    k: int
    radius: float
    is_one_to_one: bool


def link(
    left: Sequence[str | None], right: Sequence[str | None], rule: Rule, arguments: dict[str, Any]
) -> list[list[Match]]:
    """The matches of each left text, the best first. Texts that share nothing are no match."""
    holders: dict[str, list[int]] = {}
    for row, text in enumerate(left):
        if plain := folded(text or ""):
            holders.setdefault(plain, []).append(row)
    stored = {row: plain for row, text in enumerate(right) if (plain := folded(text or ""))}
    weights = Weights([*(text for text, rows in holders.items() for _ in rows), *stored.values()])
    texts, matches = list(holders), [list[Match]() for _ in left]
    with _index.create(None, "cosine", threads=arguments["threads"]) as index:
        finder = _Finder(index, weights, rule.radius, checks.threads(arguments["threads"]))
        finder.store(stored)
        count = rule.k + _SPARE * rule.is_one_to_one
        starts = tqdm(range(0, len(texts), _STEP), leave=False, disable=not arguments["progress"])
        found = [it for at in starts for it in finder.best(texts[at : at + _STEP], count)]
        if rule.is_one_to_one:
            wanted = [min(rule.k, len(stored)) * len(rows) for rows in holders.values()]
            found = _one_to_one(finder, texts, found, count, wanted)
    for rows, own in zip(holders.values(), found, strict=True):
        for turn, row in enumerate(rows):
            matches[row] = own[turn :: len(rows)] if rule.is_one_to_one else own
    return matches


class _Finder:
    def __init__(self, index: _index.Index, weights: Weights, radius: float, threads: int) -> None:
        self._index, self._weights, self._radius, self._threads = index, weights, radius, threads
        self.count = 0
        self.used = set[int]()
        #: Those of them that are still in the index.
        self._stale: list[int] = []

    def store(self, texts: dict[int, str]) -> None:
        self._index.add(self._weights.vectors(list(texts.values()), self._threads), list(texts))
        self.count = len(texts)

    def best(self, texts: Sequence[str], count: int) -> list[list[Match]]:
        """If a text gets fewer than `count`, it has no other matches."""
        answers: Any = self._index.search(self._weights.vectors(texts, self._threads), count)
        return [
            [Match(gap, row) for row, gap in hits if gap <= self._radius and gap < 1]
            for hits in answers
        ]

    def use(self, row: int) -> None:
        self.used.add(row)
        self._stale.append(row)

    def best_unused(self, text: str, count: int) -> tuple[list[Match], bool]:
        """At least one if there is any, and whether they are all."""
        if 4 * len(self._stale) > self.count - len(self.used):
            self._index.remove(self._stale)
            self._stale = []
        while True:
            (found,) = self.best([text], count)
            unused = [match for match in found if match.right not in self.used]
            if unused or len(found) < count:
                return unused, len(found) < count
            count *= 4


def _one_to_one(
    finder: _Finder, texts: list[str], found: list[list[Match]], count: int, wanted: list[int]
) -> list[list[Match]]:
    """Takes the best of all pairs that are left, until each text has the matches that are `wanted`.

    A text whose `count` candidates have run out waits at the distance of the last, and is then
    asked again.
    """
    taken = [list[Match]() for _ in texts]
    are_all = [len(candidates) < count for candidates in found]
    queue = [
        (candidates[0].distance, text, 0) for text, candidates in enumerate(found) if candidates
    ]
    heapq.heapify(queue)
    while queue and len(finder.used) < finder.count:
        distance, text, at = heapq.heappop(queue)
        if at == len(found[text]):
            lacking = wanted[text] - len(taken[text])
            found[text], are_all[text] = finder.best_unused(texts[text], lacking + _SPARE)
            at = -1
        elif (match := found[text][at]).right not in finder.used:
            finder.use(match.right)
            taken[text].append(match)
        has_next = at + 1 < len(found[text])
        if len(taken[text]) < wanted[text] and (has_next or not are_all[text]):
            distance = found[text][at + 1].distance if has_next else distance
            heapq.heappush(queue, (distance, text, at + 1))
    return taken
