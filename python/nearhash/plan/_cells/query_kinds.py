"""The kinds of query that cells are calibrated on, made from the index's own rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._common.progress import Report
from ..._inputs.items import Batch
from .calibration import UNSEEN, Calibration
from .survey import record

#: The largest k that can be measured.
NEIGHBOURS = 128

_GIVEN = "given"
#: How many stored rows serve as they are, and the most and the fewest queries of another kind.
_STORED, _MOST, _FEWEST = 1300, 320, 48
#: The kinds that follow the latest changes.
_CHANGED = {"recent": _core.Population.RECENT, "removed": _core.Population.REMOVED}
#: All queries are renewed by the time that so many rows came or went for each one that is live.
#: That grows with the rows up to this number, since a query's neighbours become dearer to find.
_SHORTEST_PERIOD, _LONGEST_PERIOD, _LONGEST_PERIOD_ROWS = 1 / 8, 1, 100_000
#: For the same reason, a sample of the latest changes shrinks if it makes more pairs with the rows.
_CHANGED_PAIRS = 4_000_000
#: The proven recall with which the neighbours of the other kinds are found.
_RECALL = 0.99
#: A row's copies are within this share of the squared distance to its 100th neighbour.
_COPIES = 0.5
#: This share of the first kind counts as usual in its distance from the centroids.
_USUAL = 0.95
#: The weights of a blend's first row, and the multiples of a difference by which a row is moved.
_WEIGHTS, _STEPS = (0.5, 0.7), (0.4, 1.5)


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


def calibrate(reader: _core.Reader, metric: str, report: Report | None) -> Calibration:
    """Surveys each kind of query. The index has cells, and no tail."""
    first, *others = _kinds(reader, metric, "")
    seen = _observe(reader, first, 1 - UNSEEN, report)
    usual = None if metric == "dot" else _usual(seen)
    surveys = {first.name: record(seen, usual)}
    for kind in others:
        if len(kind.queries) >= _FEWEST:
            surveys[kind.name] = record(_observe(reader, kind, _RECALL, report), usual)
    return Calibration(surveys, seen.efforts, _rows_read(seen).round(1).tolist(), usual)


def renew(
    reader: _core.Reader, metric: str, old: Calibration, report: Report | None
) -> Calibration:
    """Surveys the latest changes, and in proportion to them, new queries in place of the oldest of
    the other kinds. The index has no tail."""
    counts = reader.counts()
    share = (counts.uncalibrated or 0) / (_period(counts.live) * max(1, counts.live))
    kinds = [it for it in _kinds(reader, metric, f" {old.turns}") if len(it.queries) >= _FEWEST]
    surveys = lasting(old).surveys
    sizes = [(kind.name, len(kind.queries)) for kind in kinds if kind.name not in _CHANGED]
    if share >= 1 or not sizes or sizes != [(name, len(it)) for name, it in surveys.items()]:
        fresh = calibrate(reader, metric, report)
        return dataclasses.replace(fresh, baseline=old.baseline, turns=int(old.turns) + 1)
    # The lasting kinds form one ring, so that queries of a kind are surveyed many at a time.
    total, new = sum(size for _, size in sizes), old
    due = np.arange(int(old.turns * total), int((old.turns + share) * total)) % total
    for kind in kinds:
        if kind.name in _CHANGED:
            surveys[kind.name] = record(_observe(reader, kind, _RECALL, report), new.usual)
            continue
        own, due = due[(due >= 0) & (due < len(kind.queries))], due - len(kind.queries)
        if len(own):
            is_first = kind is kinds[0]
            seen = _observe(reader, kind.at(own), 1 - UNSEEN if is_first else _RECALL, report)
            if is_first:
                new = _blended(old, seen, len(own) / len(kind.queries))
            surveys[kind.name] = _replaced(surveys[kind.name], own, record(seen, new.usual))
    return dataclasses.replace(new, surveys=surveys, turns=old.turns + share)


def lasting(calibration: Calibration) -> Calibration:
    """`calibration` without the kinds that follow the latest changes."""
    surveys = {name: it for name, it in calibration.surveys.items() if name not in _CHANGED}
    return dataclasses.replace(calibration, surveys=surveys)


def _blended(old: Calibration, seen: _core.Observations, share: float) -> Calibration:
    """`old` with the means that follow if this `share` of the first kind is `seen` anew."""
    before = np.interp(seen.efforts, old.efforts, old.rows_read)
    rows_read = ((1 - share) * before + share * _rows_read(seen)).round(1).tolist()
    # The older records only stay on the safe side if this does not rise.
    usual = old.usual and min(old.usual, (1 - share) * old.usual + share * _usual(seen))
    return dataclasses.replace(old, efforts=seen.efforts, rows_read=rows_read, usual=usual)


def _replaced(survey: NDArray[Any], positions: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    width = min(survey.shape[1], new.shape[1])
    survey = survey[:, :width].copy()
    survey[positions] = new[:, :width]
    return survey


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


def _period(rows: int) -> float:
    return min(max(_SHORTEST_PERIOD, rows / _LONGEST_PERIOD_ROWS), _LONGEST_PERIOD)


def _kinds(reader: _core.Reader, metric: str, draw: str) -> Iterator[_Kind]:
    """Each `draw` takes rows of its own."""
    if (given := _core.queries(reader)) is not None:
        yield _Kind(_GIVEN, _items(reader, metric, given))
        return

    def sample(name: str, population: _core.Population, count: int) -> _Kind:
        """Only the stored rows as they are count a row once for each of its copies."""
        drawn = _core.sample_rows(
            reader, count, population, distinct=name != "stored", stream=name + draw
        )
        return _Kind(name, _items(reader, metric, drawn.items), drawn.rows)

    counts = reader.counts()
    yield sample("stored", _core.Population.HELD_OUT, _STORED)
    # What is left of a stored row's neighbours without its copies is what a new item would see.
    unseen = sample("unseen", _core.Population.HELD_OUT, _MOST)
    yield dataclasses.replace(unseen, copies=_COPIES)
    yield _Kind("blends", _blends(unseen.queries, metric, counts.dim or 1))
    yield _Kind("far", _far(unseen.queries, metric, counts.dim or 1))
    if metric != "hamming":
        # Such queries need a wider margin for the sketches' error, and bit codes have none.
        yield _Kind("unrelated", _unrelated(unseen.queries))
    count = min(max(_CHANGED_PAIRS // max(1, counts.live), _MOST // 4), _MOST)
    for name, population in _CHANGED.items():
        yield sample(name, population, count)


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
