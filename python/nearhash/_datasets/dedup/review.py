"""What other thresholds would drop, and some of the pairs that each would add."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._common import checks
from ..._common.arrays import Floats
from ..._files.records import Records
from ..._index import Index
from ..._index.temporary import empty_index
from .matchers import AgainstMatcher, Matcher
from .request import Request
from .spool import Shown, Spool
from .store import Store, Verdicts

#: So many pairs are shown for each threshold.
_PAIRS = 3


class Pair(NamedTuple):
    distance: float
    dropped: Shown
    #: Of an item in a stored index, only the key is known.
    match: Shown


@dataclasses.dataclass
class Level:
    radius: float
    #: That of the next stricter level.
    stricter: float
    dropped: int = 0
    #: Some whose distances lie between the two.
    pairs: list[Pair] = dataclasses.field(default_factory=list)


class _Counter:
    """Counts what one level drops, and draws a few of its pairs, the same ones in every run."""

    def __init__(self, radius: float, stricter: float) -> None:
        self.level = Level(radius, stricter)
        self._drawn: list[tuple[int, int, float, Any]] = []

    def count(self, position: int, distance: float, match: Any) -> None:
        """`match` is a position in a spool, or else the key in a stored index as a text."""
        self.level.dropped += 1
        if distance > self.level.stricter:
            lot = (position + 1) * 0x9E3779B97F4A7C15 % 2**64
            self._drawn = sorted([*self._drawn, (lot, position, distance, match)])[:_PAIRS]

    def finished(self, records: Spool, matches: Spool) -> Level:
        for _, position, distance, match in sorted(self._drawn, key=lambda it: it[2]):
            other = Shown(match, None) if isinstance(match, str) else matches.shown(match)
            self.level.pairs.append(Pair(distance, records.shown(position), other))
        return self.level


def radii(metric: str, radius: float, *, can_widen: bool) -> list[float]:
    """Round ones from 0 to well beyond `radius`, and that itself."""
    is_similarity = metric in checks.SIMILARITIES
    scale = radius or (
        0.2 if metric in ("jaccard", "overlap", "tanimoto") else 0.02 * is_similarity
    )
    if not scale:
        return [radius]
    power = 10.0 ** math.floor(math.log10(scale / 4))
    step = next(it * power for it in (1, 2, 5, 10) if it * power >= scale / 5 - 1e-12)
    step = max(step, 1) if metric in ("hamming", "tlsh", "edit") else step
    widest = min(2.5 * scale, scale + 0.3, 0.9) if is_similarity else 1.5 * scale
    steps = range(int((max(widest, radius) if can_widen else radius) / step + 1e-9) + 1)
    rounded = [float(f"{step * at:.12g}") for at in steps]
    if is_similarity:
        rounded = [checks.radius(metric, None, round(1 - it, 12)) or 0.0 for it in rounded]
    return sorted([radius, *(it for it in rounded if abs(it - radius) > step / 100)])


def levels(records: Spool, others: Spool | None, matcher: Matcher, request: Request) -> list[Level]:
    """Each is a run of its own, on the records that match anything at the widest.

    A stored index is planned for one radius, and could take quadratic time at a wider one.
    """
    all_radii = radii(
        matcher.settings.metric, matcher.rules.match.radius, can_widen=not matcher.stored
    )
    counters = list(map(_Counter, all_radii, [-1, *all_radii]))
    with contextlib.ExitStack() as stack:

        def store_for(radius: float, stored: Index | None = None) -> Store:
            settings = dataclasses.replace(matcher.settings, radius=radius, plan=None, method=None)
            rules = matcher.rules._replace(match=matcher.rules.match._replace(radius=radius))
            if stored is not None:
                return Store(stored, rules, stack, is_temporary=False)
            index = stack.enter_context(empty_index(settings, request.matching["threads"]))
            return Store(index, rules, stack, is_temporary=True)

        widest = all_radii[-1]
        stored = [store_for(widest, it) for it in matcher.stored]
        outside = _count_outside(records, stored, _filled(store_for(widest), others), counters)
        if not isinstance(matcher, AgainstMatcher):
            with _filled(store_for(widest), records).index as index:
                is_involved = np.zeros(records.end, bool)
                for cluster in index.clusters():
                    is_involved[cluster] = True
            stores = list(map(store_for, all_radii))
            for chunk in records.by_rank(is_involved):
                for counter, store in zip(counters, stores, strict=True):
                    is_open = outside[chunk.positions] > counter.level.radius
                    _count_within(chunk.take(np.flatnonzero(is_open)), store, counter)
    return [counter.finished(records, others or records) for counter in counters]


def _filled(store: Store, records: Spool | None) -> Store:
    for chunk in records.by_rank() if records else ():
        store.add(chunk, chunk.positions)
    return store


def _count_outside(
    records: Spool, stored: list[Store], others: Store, counters: list[_Counter]
) -> Floats:
    """Returns how far each record is from the `stored` indexes and the `others`, if it is near."""
    distances = np.full(records.end, np.inf)
    for chunk in records.by_rank() if stored or len(others.index) else ():
        found = Verdicts.kept(len(chunk))
        for store in stored:
            store.drop_matches(chunk, found)
        found.keys[found.is_dropped] = list(map(str, found.keys[found.is_dropped]))
        others.drop_matches(chunk, found)
        for position, distance, match in _dropped(chunk, found):
            distances[position] = distance
            for counter in counters:
                if distance <= counter.level.radius:
                    counter.count(position, distance, match)
    return distances


def _count_within(chunk: Records, store: Store, counter: _Counter) -> None:
    for dropped in _dropped(chunk, store.add_new(chunk, chunk.positions)):
        counter.count(*dropped)


def _dropped(chunk: Records, verdicts: Verdicts) -> Iterator[tuple[int, float, Any]]:
    columns = chunk.positions, verdicts.distances, verdicts.keys
    return zip(*(it[verdicts.is_dropped].tolist() for it in columns), strict=True)
