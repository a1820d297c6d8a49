"""The kinds of query that cells are calibrated on, made from the index's own rows."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._common.progress import Report
from ..._inputs.items import Batch
from . import walks
from .calibration import FITTED, UNSEEN, WALKED_ONLY, Calibration
from .survey import NEIGHBOUR, record

#: The largest k that can be measured.
NEIGHBOURS = 128

_GIVEN = "given"
_NOTHING, _NO_WALKS = np.empty((0, 0), NEIGHBOUR), np.empty((0, 0), np.uint8)
#: How many stored rows serve as they are, and the most and the fewest queries of another kind.
_STORED, _MOST, _FEWEST = 1300, 320, 48
#: The kinds that follow the latest changes.
_CHANGED = {"recent": _core.Population.RECENT, "removed": _core.Population.REMOVED}
#: A sample of the latest changes shrinks if it makes more pairs with the rows than this.
_CHANGED_PAIRS = 4_000_000
#: The proven recall with which the neighbours of the other kinds are found.
_RECALL = 0.99
#: A row's copies are within this share of the squared distance to its 100th neighbour.
_COPIES = 0.5
#: This share of the first kind counts as usual in its distance from the centroids.
_USUAL = 0.95
#: The weights of a blend's first row, and the multiples of a difference by which a row is moved.
_WEIGHTS, _STEPS = (0.5, 0.7), (0.4, 1.5)
#: The kinds that are hard for a graph alone.
GRAPH_KINDS = ("triples", WALKED_ONLY)
#: What a row has in common with its like is the mean of so many nearest ones in a sample.
_ALIKE = 4


@dataclass(frozen=True)
class _Kind:
    name: str
    queries: NDArray[Any]
    #: The rows that the queries are, and which they do not see.
    own: Sequence[int] = ()
    copies: float | None = None

    def at(self, positions: NDArray[Any]) -> _Kind:
        own = [self.own[at] for at in positions] if self.own else ()
        return dataclasses.replace(self, queries=self.queries[positions], own=own)


def survey(
    reader: _core.Reader,
    metric: str,
    old: Calibration | None,
    share: float,
    has_unlike_changes: bool,
    has_graph: bool,
    report: Report | None,
) -> Calibration:
    """`old` with new queries in place of the oldest `share` of them. Without `old`, the start of a
    calibration. The index has cells, and no tail."""
    new = old or Calibration({}, [], [], None, turns=-1)
    kinds = list(_kinds(reader, metric, f" {old.turns}" if old else "", has_graph))
    kinds[1:] = [it for it in kinds[1:] if len(it.queries) >= _FEWEST]
    known = new.surveys
    is_short = any(2 * len(known.get(it.name, ())) < len(it.queries) for it in kinds)
    if share >= 1 or (new.turns >= 0 and is_short):
        turns = max(-1, math.floor(new.turns))
        new, share = Calibration({}, [], [], None, new.baseline, turns), 1
    # The kinds form one ring, so that queries of a kind are surveyed many at a time.
    end = new.turns + share if new.turns >= 0 else min(0, new.turns + share)
    total = sum(len(kind.queries) for kind in kinds)
    due = np.arange(math.floor(new.turns * total), math.floor(end * total)) % max(1, total)
    # What was removed stays a kind of query, but recent rows join the others.
    new = without(new, "recent")
    surveys, walked = new.surveys, new.walks
    for kind in kinds:
        own, due = due[(due >= 0) & (due < len(kind.queries))], due - len(kind.queries)
        is_first = kind is kinds[0]
        if len(own) or (is_first and not surveys):
            seen = _observe(reader, kind.at(own), 1 - UNSEEN if is_first else _RECALL, report)
            kept = surveys.get(kind.name, _NOTHING)[::-1][: len(kind.queries) - len(own)][::-1]
            if is_first:
                new = _blended(new, seen, len(own) / max(1, len(own) + len(kept)), metric)
                rows = [*new.rows[max(0, len(new.rows) - len(kept)) :], *kind.at(own).own]
                new = dataclasses.replace(new, rows=rows)
            surveys[kind.name] = _joined(kept, record(seen, new.usual))
            kept = walked.get(kind.name, _NO_WALKS)[::-1][: len(kept)][::-1]
            walked[kind.name] = _joined(kept, walks.record(seen))
    for kind in _changed_kinds(reader, metric, f" {new.turns}") if has_unlike_changes else ():
        if len(kind.queries) >= _FEWEST:
            seen = _observe(reader, kind, _RECALL, report)
            surveys[kind.name], walked[kind.name] = record(seen, new.usual), walks.record(seen)
    return dataclasses.replace(new, turns=end)


def without(calibration: Calibration, *names: str) -> Calibration:
    surveys, walked = (
        {name: it for name, it in kinds.items() if name not in names}
        for kinds in (calibration.surveys, calibration.walks)
    )
    return dataclasses.replace(calibration, surveys=surveys, walks=walked)


def _blended(old: Calibration, seen: _core.Observations, share: float, metric: str) -> Calibration:
    """`old` with the means that follow if this `share` of the first kind is `seen` anew."""
    rows_read, usual = _rows_read(seen), None if metric == "dot" else _usual(seen)
    if old.efforts:
        before = np.interp(seen.efforts, old.efforts, old.rows_read)
        rows_read = (1 - share) * before + share * rows_read
    if old.usual and usual:
        # The older records only stay on the safe side if this does not rise.
        usual = min(old.usual, (1 - share) * old.usual + share * usual)
    if len(seen.walk_costs):
        counts = walks.mean_counts(seen)
        counts = (1 - share) * np.array(old.walk_counts or counts) + share * counts
        old = dataclasses.replace(old, walk_counts=counts.round(1).tolist())
    means = rows_read.round(1).tolist()
    return dataclasses.replace(old, efforts=seen.efforts, rows_read=means, usual=usual)


def _joined(kept: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    width = min(kept.shape[1], new.shape[1]) if len(kept) else new.shape[1]
    return np.concatenate([kept[:, :width].reshape(len(kept), width), new[:, :width]])


def _observe(
    reader: _core.Reader, kind: _Kind, recall: float, report: Report | None
) -> _core.Observations:
    return _core.observe(
        reader,
        Batch(kind.queries, reader.counts().dim or 1),
        own=kind.own,
        neighbours=NEIGHBOURS,
        recall=recall,
        copies=kind.copies,
        progress=report,
    )


def _usual(seen: _core.Observations) -> float:
    return max(float(np.quantile(seen.nearest, _USUAL)) if len(seen.nearest) else 0, 1e-30)


def _rows_read(seen: _core.Observations) -> NDArray[Any]:
    return np.asarray(np.cumsum(seen.rows) / max(1, len(seen.nearest)))


def _kinds(reader: _core.Reader, metric: str, draw: str, has_graph: bool) -> Iterator[_Kind]:
    """Each `draw` takes rows of its own."""
    if (given := _core.queries(reader)) is not None:
        yield _Kind(_GIVEN, _items(reader, metric, given))
        return
    counts = reader.counts()
    yield _sample(reader, metric, "stored", _core.Population.HELD_OUT, _STORED, draw)
    # What is left of a stored row's neighbours without its copies is what a new item would see.
    unseen = _sample(reader, metric, "unseen", _core.Population.HELD_OUT, _MOST, draw)
    yield dataclasses.replace(unseen, copies=_COPIES)
    # A row draws its centroid toward itself, and so makes the other buckets seem far.
    yield _sample(reader, metric, FITTED, _core.Population.LIVE, _MOST, draw)
    yield _Kind("blends", _blends(unseen.queries, metric, counts.dim or 1))
    yield _Kind("far", _far(unseen.queries, metric, counts.dim or 1))
    if metric != "hamming":
        # Such queries need a wider margin for the sketches' error, and bit codes have none.
        yield _Kind("unrelated", _unrelated(unseen.queries))
        yield _Kind("means", _means(unseen.queries, metric, 5))
    if has_graph:
        queries = _means(unseen.queries, metric, 3), _peculiar(unseen.queries, metric)
        yield from map(_Kind, GRAPH_KINDS, queries)


def _changed_kinds(reader: _core.Reader, metric: str, draw: str) -> Iterator[_Kind]:
    """The user's own queries need none."""
    count = min(max(_CHANGED_PAIRS // max(1, reader.counts().live), _MOST // 4), _MOST)
    for name, population in _CHANGED.items() if _core.queries(reader) is None else ():
        yield _sample(reader, metric, name, population, count, draw)


def _sample(
    reader: _core.Reader, metric: str, name: str, rows: _core.Population, count: int, draw: str
) -> _Kind:
    """Only the stored rows as they are count a row once for each of its copies."""
    drawn = _core.sample_rows(reader, count, rows, distinct=name != "stored", stream=name + draw)
    return _Kind(name, _items(reader, metric, drawn.items), drawn.rows)


def _items(reader: _core.Reader, metric: str, stored: bytes) -> NDArray[Any]:
    dim = reader.counts().dim or 1
    dtype, width = (np.uint8, -(-dim // 8)) if metric == "hamming" else (np.float32, dim)
    return np.frombuffer(stored, dtype).reshape(-1, width).copy()


def _blends(rows: NDArray[Any], metric: str, dim: int) -> NDArray[Any]:
    """Each of `rows`, mixed with another."""
    weights = np.linspace(*_WEIGHTS, len(rows))[:, None]
    if metric == "hamming":
        return _flipped(rows, rows ^ np.roll(rows, 1, axis=0), 1 - weights, dim)
    points = _points(rows, metric)
    return _vectors(weights * points + (1 - weights) * np.roll(points, 1, axis=0), rows)


def _far(rows: NDArray[Any], metric: str, dim: int) -> NDArray[Any]:
    """Each of `rows`, moved by the difference of two others. Like a question and its answer, the
    two then have only some of their content in common."""
    steps = np.linspace(*_STEPS, len(rows))[:, None]
    if metric == "hamming":
        differences = np.roll(rows, 2, axis=0) ^ np.roll(rows, 3, axis=0)
        return _flipped(rows, differences, steps / 2, dim)
    points = _points(rows, metric)
    return _vectors(
        points + steps * (np.roll(points, 2, axis=0) - np.roll(points, 3, axis=0)), rows
    )


def _means(rows: NDArray[Any], metric: str, count: int) -> NDArray[Any]:
    """Each of `rows`, averaged with others. Like a user's taste, that lies between groups."""
    points = _points(rows, metric)
    return _vectors(np.mean([np.roll(points, 3 * it, axis=0) for it in range(count)], axis=0), rows)


def _peculiar(rows: NDArray[Any], metric: str) -> NDArray[Any]:
    """Each of `rows` without what it has in common with its like. As for a few keywords, its
    neighbours are then scattered over many groups."""
    if len(rows) <= _ALIKE:
        return rows
    points = _points(rows, metric)
    centred = points - points.mean(axis=0)
    order = np.argsort((centred**2).sum(axis=1) - 2 * centred @ centred.T, kind="stable")
    return _vectors(points - centred[order[:, 1 : _ALIKE + 1]].mean(axis=1), rows)


def _unrelated(rows: NDArray[Any]) -> NDArray[Any]:
    """Vectors that have each coordinate from another of `rows`."""
    count, dim = rows.shape
    donors = (np.arange(count)[:, None] + np.arange(dim)) % max(1, count)
    return _vectors(np.take_along_axis(rows, donors, axis=0), rows)


def _flipped(
    codes: NDArray[Any], bits: NDArray[Any], shares: NDArray[Any], dim: int
) -> NDArray[Any]:
    """`codes` with about these `shares` of their `bits` flipped, always in the same way."""
    turns = np.arange(len(codes) * dim).reshape(-1, dim) * (5**0.5 - 1) / 2
    return np.asarray(codes ^ (bits & np.packbits(turns % 1 < shares, axis=1)))


def _points(rows: NDArray[Any], metric: str) -> NDArray[Any]:
    points = rows.astype(float)
    return points / np.linalg.norm(points, axis=1, keepdims=True) if metric == "cosine" else points


def _vectors(points: NDArray[Any], otherwise: NDArray[Any]) -> NDArray[Any]:
    """`points` as valid queries."""
    with np.errstate(over="ignore", under="ignore"):
        vectors = points.astype(np.float32)
    is_valid = np.isfinite(vectors).all(axis=1, keepdims=True) & vectors.any(axis=1, keepdims=True)
    return np.where(is_valid, vectors, otherwise)
