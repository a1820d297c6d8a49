"""What other thresholds would drop, and some of the pairs that each would add."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._common import checks
from ..._files.chunks import items_of
from ..._files.records import Record
from ..._index import Index
from ..._index.temporary import empty_index
from .matchers import AgainstMatcher, Matcher, nearest
from .request import Request
from .spool import Spool

#: So many pairs are shown for each threshold.
_PAIRS = 3


class Pair(NamedTuple):
    distance: float
    dropped: Record
    #: Of an item in a stored index, only the key is known.
    match: Record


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
            other = Record(None, match, match, None) if isinstance(match, str) else matches[match]
            self.level.pairs.append(Pair(distance, records[position], other))
        return self.level


def radii(metric: str, radius: float, *, can_widen: bool) -> list[float]:
    """Round ones from 0 to well beyond `radius`, and that itself."""
    is_similarity = metric in checks.SIMILARITIES
    scale = radius or (0.2 if metric in ("jaccard", "overlap") else 0.02 * is_similarity)
    if not scale:
        return [radius]
    power = 10.0 ** math.floor(math.log10(scale / 4))
    step = next(it * power for it in (1, 2, 5, 10) if it * power >= scale / 5 - 1e-12)
    step = max(step, 1) if metric in ("hamming", "tlsh") else step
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
    all_radii = radii(matcher.settings.metric, matcher.rule.radius, can_widen=not matcher.stored)
    counters = list(map(_Counter, all_radii, [-1, *all_radii]))
    with contextlib.ExitStack() as stack:

        def index_for(radius: float) -> Index:
            settings = dataclasses.replace(matcher.settings, radius=radius, plan=None, method=None)
            return stack.enter_context(empty_index(settings, request.arguments["threads"]))

        outside = _count_outside(records, others, matcher, counters, index_for(all_radii[-1]))
        if not isinstance(matcher, AgainstMatcher):
            with _filled(index_for(all_radii[-1]), records) as index:
                is_involved = np.zeros(len(records), bool)
                for cluster in index.clusters():
                    is_involved[cluster] = True
            indexes = list(map(index_for, all_radii))
            for chunk in records.by_rank(is_involved):
                for counter, index in zip(counters, indexes, strict=True):
                    radius = counter.level.radius
                    _count_within([it for it in chunk if outside[it.raw] > radius], index, counter)
    return [counter.finished(records, others or records) for counter in counters]


def _filled(index: Index, records: Spool | None) -> Index:
    for chunk in records.by_rank() if records else ():
        with items_of(chunk) as items:
            index.add(items, [record.raw[0] for record in chunk])
    return index


def _count_outside(
    records: Spool, others: Spool | None, matcher: Matcher, counters: list[_Counter], empty: Index
) -> NDArray[np.float64]:
    """Returns how far each record is from the stored indexes and the `others`, if it is near."""
    distances = np.full(len(records), np.inf)
    rule, index = (counters[-1].level.radius, matcher.rule.recall), _filled(empty, others)
    for chunk in records.by_rank() if others or matcher.stored else ():
        stored, spooled = (nearest(it, chunk, *rule)[0] for it in (matcher.stored, [index]))
        for record, old, other in zip(chunk, stored, spooled, strict=True):
            found = [it for it in (other, old._replace(key=str(old.key))) if it.is_dropped]
            for _, key, gap in sorted(found, key=lambda it: it.distance)[:1]:
                distances[record.raw] = gap
                for counter in counters:
                    if gap <= counter.level.radius:
                        counter.count(record.raw[0], gap, key)
    return distances


def _count_within(chunk: Sequence[Record], index: Index, counter: _Counter) -> None:
    positions = [record.raw[0] for record in chunk]
    found = index.add_new([record.item for record in chunk], positions)
    for at in np.flatnonzero(~found.added).tolist():
        counter.count(positions[at], float(found.distances[at]), int(found.keys[at]))
