"""Chooses how to walk the graph for a measured recall, from the same queries as the buckets.

For each usual k and each true neighbour, the core observes the effort at which a walk meets it and
the margin with which it is then verified. Both are *levels*: bytes that stand for rising numbers.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._common.arrays import Floats
from .statistics import mean_exceeds

KS = (1, 2, 3, 5, 10, 20, 50, 100)

#: The level that no tuning has.
_NEVER = 255
_LEVELS = np.arange(_NEVER)
#: Margins are tried at one level in so many, within this range.
_MARGINS = range(128, _NEVER, 4)
#: While a tuning is tested, its margin moves by one level for so many of its effort.
_EFFORTS_A_MARGIN = 4


@dataclass(frozen=True)
class WalkTuning:
    effort: int
    margin: int


@dataclass(frozen=True)
class WalkCosts:
    """The nanoseconds of a usual query at each level of effort, and at each level of margin."""

    walking: Floats
    verifying: Floats

    def of(self, tuning: WalkTuning) -> float:
        return float(self.walking[tuning.effort] + self.verifying[tuning.margin])


def record(seen: _core.Observations) -> NDArray[Any]:
    """The stored form: a row for each query, which is empty if there is no graph."""
    limits = seen.walk_limits.reshape(-1, len(KS))
    if not len(limits):
        return np.empty((len(seen.nearest), 0), np.uint8)
    return np.hstack([limits, seen.walk_needs.reshape(len(limits), -1)])


def mean_counts(seen: _core.Observations) -> Floats:
    """For each usual k, at some evenly spaced levels: the nodes scored and the rows verified."""
    counts = seen.walk_costs.reshape(len(seen.nearest), len(KS), -1, 2)
    return np.asarray(counts.mean(axis=0))


def at_each_level(counts: Floats) -> Floats:
    """Those between the levels that were counted, which grow about as powers."""
    levels = np.linspace(0, _NEVER + 1, len(counts), endpoint=False)
    return np.asarray(np.expm1(np.interp(_LEVELS, levels, np.log1p(counts))))


class WalkSurvey:
    """The recall of the top `k` for the queries with these `records`.

    A walk that gives up adds what it has found to the answer of the buckets, which have the
    given `fallback` recalls.
    """

    def __init__(self, records: NDArray[Any], k: int, fallback: Floats) -> None:
        start = len(KS) + 2 * sum(KS[: KS.index(k)])
        self._efforts, self._margins = (records[:, start + it :: 2][:, :k] for it in (0, 1))
        self._limits, self._k = records[:, KS.index(k)], k
        self._fallback = np.floor(k * fallback + 1e-9).astype(int)

    def recalls(self, tuning: WalkTuning) -> Floats:
        """A lower bound for each query."""
        found = ((self._efforts <= tuning.effort) & (self._margins <= tuning.margin)).sum(axis=1)
        return np.asarray(
            np.maximum(found, self._fallback * (self._limits <= tuning.effort)) / self._k
        )

    def given_up(self) -> Floats:
        """The share of the walks that give up at each level of effort."""
        return np.asarray(_at_most(self._limits) / len(self._limits))

    def least_effort(self, margin: int, recall: float) -> int:
        """The level at which the mean recall is one standard error above `recall`."""
        needs = np.sort(np.where(self._margins <= margin, self._efforts, _NEVER), kind="stable")
        ranks, count = np.arange(self._k), len(needs)
        is_covered = ranks < self._fallback[:, None]
        needs = np.where(is_covered, np.minimum(needs, self._limits[:, None]), needs)
        means = _at_most(needs) / (count * self._k)
        squares = _at_most(needs, np.tile(2 * ranks + 1, count)) / (count * self._k**2)
        errors = np.sqrt(np.maximum(squares - means**2, 0) / count)
        return int(np.searchsorted(np.maximum.accumulate(means - errors), recall))


def tuning(
    usual: tuple[WalkSurvey, WalkSurvey, float],
    others: tuple[list[WalkSurvey], float],
    costs: WalkCosts,
) -> WalkTuning | None:
    """The cheapest at which the `usual` kind is shown to have its recall, and the `others` reach
    theirs. One part of the usual queries lays out some tunings, and the other tests them."""
    design, test, recall = usual
    guess = _cheapest([design], recall, costs, WalkTuning(0, 0)) or WalkTuning(192, 208)
    margins = guess.margin + (_LEVELS - guess.effort) // _EFFORTS_A_MARGIN
    tunings = [WalkTuning(*it) for it in enumerate(margins.clip(0, _NEVER - 1).tolist())]
    # Each finds all that the one before it does, so the many tests need no correction.
    step = bisect.bisect_left(tunings, True, key=lambda it: mean_exceeds(test.recalls(it), recall))
    return _cheapest(*others, costs, tunings[step]) if step < len(tunings) else None


def _cheapest(
    surveys: list[WalkSurvey], recall: float, costs: WalkCosts, least: WalkTuning
) -> WalkTuning | None:
    best, lowest = None, np.inf
    for margin in [least.margin, *(it for it in _MARGINS if it > least.margin)]:
        if costs.of(WalkTuning(least.effort, margin)) >= lowest:
            break
        efforts = [least.effort]
        for survey in surveys:
            efforts.append(survey.least_effort(margin, recall))
            if efforts[-1] == _NEVER:
                break
        else:
            if costs.of(tried := WalkTuning(max(efforts), margin)) < lowest:
                best, lowest = tried, costs.of(tried)
    return best


def _at_most(levels: NDArray[Any], weights: NDArray[Any] | None = None) -> NDArray[Any]:
    """For each level, how many of `levels` are no higher."""
    return np.bincount(levels.ravel(), weights, _NEVER + 1).cumsum()[:_NEVER]
