"""What it takes to find the true neighbours of some queries, and the recall that follows.

For each neighbour, the core observes the effort at which its bucket is read and how far its sketch
overestimates its score. A tuning finds the neighbour whenever it allows for both. So one survey
gives a lower bound on the recall of every tuning, for every k.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._common.arrays import Floats

#: The last three fields are the upper halves of `float32` numbers.
NEIGHBOUR = np.dtype(
    [("nearer", "u1"), ("score", "<f4"), ("estimate", "<f4")]
    + [(name, "<u2") for name in ("gap", "width", "unit")]
)
_LARGEST = 1e37


@dataclass(frozen=True)
class Tuning:
    """Read the buckets whose floor at this `effort` is within the k-th best score so far.
    Verify a row if its estimate, less `margin` units, is within `score_share` times that score."""

    effort: float
    margin: float
    score_share: float


def record(seen: _core.Observations, usual: float | None) -> NDArray[Any]:
    """The stored form of a survey: for each query, its neighbours from the nearest on.

    `usual` is the score of the nearest centroid above which a query's effort grows. There is none
    under the dot product, where a gap is stored relative to the score.
    """
    queries = len(seen.nearest)
    neighbours = np.empty((queries, len(seen.score) // max(1, queries)), NEIGHBOUR)
    score, gap, width, estimate, unit = (
        _finite(field.reshape(neighbours.shape))
        for field in (seen.score, seen.gap, seen.width, seen.estimate, seen.unit)
    )
    if usual is None:
        gap -= score
    else:
        gap, width = gap.clip(0), width * np.maximum(_finite(seen.nearest) / usual, 1)[:, None]
    neighbours["nearer"] = seen.nearer.reshape(score.shape)
    neighbours["score"], neighbours["estimate"] = score, estimate
    # Each is rounded so that the neighbour seems harder to find.
    for name, values, is_up in (("gap", gap, gap > 0), ("width", width, 0), ("unit", unit, 0)):
        neighbours[name] = (_finite(values).astype("<f4").view("<u4") + is_up * 0xFFFF) >> 16
    return neighbours


def _finite(values: NDArray[Any]) -> Floats:
    return np.asarray(np.nan_to_num(values.astype(float)).clip(-_LARGEST, _LARGEST))


def _field(neighbours: NDArray[Any], name: str) -> Floats:
    return np.asarray((neighbours[name].astype("<u4") << 16).view("<f4"), float)


class Survey:
    """The recall of the top `k` for the queries with these `neighbours`.

    A row as near as the k-th is a hit. An answer that lacks j hits holds j other rows, so the bound
    of its search never fell below the score of the j-th nearest other row, and every hit that
    passes at that score was found. If more than k − j hits do, the answer cannot lack j.
    """

    def __init__(self, neighbours: NDArray[Any], k: int, is_dot: bool) -> None:
        nearer = neighbours["nearer"]
        hits = (nearer <= nearer[:, k - 1 : k]).sum(axis=1, keepdims=True)
        near = neighbours[:, : hits.max()]
        self._is_dot, self._k = is_dot, k
        self._is_hit = np.arange(near.shape[1]) < hits
        self._scores = near["score"].astype(float)
        self._gaps, self._widths = _field(near, "gap"), _field(near, "width").clip(1e-30)
        self._estimates, self._units = near["estimate"].astype(float), _field(near, "unit")
        # For j from k down to 1.
        others = np.minimum(hits + np.arange(k)[::-1], neighbours.shape[1] - 1)
        self._bounds = np.take_along_axis(neighbours["score"], others, axis=1).astype(float)

    def recalls(self, tuning: Tuning, queries: NDArray[Any] | slice = slice(None)) -> Floats:
        """A lower bound for each of the `queries`."""
        gaps, widths = self._gaps[queries], self._widths[queries]
        if self._is_dot:
            floors = self._scores[queries] + gaps - tuning.effort * widths
        else:
            floors = gaps / (tuning.effort * widths)
        lowered = self._estimates[queries] - tuning.margin * self._units[queries]
        needed = np.maximum(floors, lowered / tuning.score_share)
        scores = np.sort(np.where(self._is_hit[queries], needed, np.inf), axis=1)
        recalls: Floats = (scores[:, : self._k] <= self._bounds[queries]).mean(axis=1)
        return recalls

    def misses(self, tunings: list[Tuning]) -> list[list[int]]:
        """For each query, the thousandths that it misses under ever dearer `tunings`, while any."""
        queries = np.arange(len(self._bounds))
        misses: list[list[int]] = [[] for _ in queries]
        for tuning in tunings:
            missed = np.rint(1000 * (1 - self.recalls(tuning, queries))).astype(int)
            queries, missed = queries[missed > 0], missed[missed > 0]
            for query, thousandths in zip(queries.tolist(), missed.tolist(), strict=True):
                misses[query].append(thousandths)
        return misses

    def efforts(self) -> Floats:
        """The effort with which each of the first k neighbours passes at the score of the next."""
        k, bound = self._k, self._bounds[:, -1:]
        if self._is_dot:
            needs = np.maximum(self._scores + self._gaps - bound, 0)
        else:
            needs = self._gaps / bound.clip(1e-30)
        return np.asarray(needs[:, :k] / self._widths[:, :k])


def margins(neighbours: NDArray[Any], k: int, fixed: float | None) -> Floats:
    """The margin with which each neighbour passes at the score of the k-th, or if the margin is
    `fixed`, the score share."""
    scores, unit = neighbours["score"].astype(float), _field(neighbours, "unit")
    estimate, kth = neighbours["estimate"].astype(float), scores[:, [k - 1]]
    excess, scale = (estimate - kth, unit) if fixed is None else (estimate - fixed * unit, kth)
    return np.asarray(np.maximum(excess, 0) / np.maximum(scale, 1e-30))
