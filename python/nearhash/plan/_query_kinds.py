"""The kinds of query that cells are calibrated on, made from the index's own rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._progress import Report
from ._calibration import UNSEEN, Calibration
from ._survey import record

#: How many of the user's own queries are kept.
MOST_QUERIES = 4000
#: The largest k that can be measured.
NEIGHBOURS = 128

_GIVEN = "given"
#: How many stored rows serve as they are, and the most and the fewest queries of another kind.
_STORED, _MOST, _FEWEST = 1300, 320, 48
#: The proven recall with which the neighbours of the other kinds are found.
_RECALL = 0.999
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


def calibrate(core: _core.Index, metric: str, report: Report | None) -> Calibration:
    """Surveys each kind of query. The index has cells, and no tail."""
    first, *others = _kinds(core, metric)
    seen, usual = _observe(core, first, 1 - UNSEEN, report), None
    if metric != "dot":
        usual = max(float(np.quantile(seen.nearest, _USUAL)) if len(seen.nearest) else 0, 1e-30)
    return Calibration(
        surveys={first.name: record(seen, usual), **_surveys(core, others, usual, report)},
        efforts=seen.efforts,
        rows_read=(np.cumsum(seen.rows) / max(1, len(seen.nearest))).round(1).tolist(),
        usual=usual,
    )


def refresh(core: _core.Index, metric: str, old: Calibration, report: Report | None) -> Calibration:
    """Surveys the kinds again that follow the latest changes, if `old` has any but the user's."""
    kinds = () if _GIVEN in old.surveys else _changed(core, metric)
    return dataclasses.replace(old, surveys=old.surveys | _surveys(core, kinds, old.usual, report))


def _observe(
    core: _core.Index, kind: _Kind, recall: float, report: Report | None
) -> _core.Observations:
    queries = kind.queries, core.counts().dim or 1
    return _core.observe(core, queries, kind.own, NEIGHBOURS, recall, kind.copies, report)


def _surveys(
    core: _core.Index, kinds: Iterable[_Kind], usual: float | None, report: Report | None
) -> dict[str, NDArray[Any]]:
    return {
        kind.name: record(_observe(core, kind, _RECALL, report), usual)
        for kind in kinds
        if len(kind.queries) >= _FEWEST
    }


def _kinds(core: _core.Index, metric: str) -> Iterator[_Kind]:
    if (given := _core.queries(core)) is not None:
        yield _Kind(_GIVEN, _items(core, metric, given))
        return
    yield _sample(core, metric, "stored", _core.Part.HELD_OUT, _STORED)
    # What is left of a stored row's neighbours without its copies is what a new item would see.
    unseen, dim = _sample(core, metric, "unseen", _core.Part.HELD_OUT), core.counts().dim or 1
    yield dataclasses.replace(unseen, copies=_COPIES)
    yield _Kind("blends", _blends(unseen.queries, metric, dim))
    yield _Kind("far", _far(unseen.queries, metric, dim))
    if metric != "hamming":
        # Such queries need a wider margin for the sketches' error, and bit codes have none.
        yield _Kind("unrelated", _unrelated(unseen.queries))
    yield from _changed(core, metric)


def _changed(core: _core.Index, metric: str) -> Iterator[_Kind]:
    yield _sample(core, metric, "recent", _core.Part.RECENT)
    yield _sample(core, metric, "removed", _core.Part.REMOVED)


def _sample(
    core: _core.Index, metric: str, name: str, part: _core.Part, count: int = _MOST
) -> _Kind:
    """Only the stored rows as they are count a row once for each of its copies."""
    rows, stored = _core.sample_rows(core, count, part, name != "stored", name)
    return _Kind(name, _items(core, metric, stored), rows)


def _items(core: _core.Index, metric: str, stored: bytes) -> NDArray[Any]:
    dim = core.counts().dim or 1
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
