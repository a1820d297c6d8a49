"""Whether cells get a graph, how long its codes are, and when it serves. Nothing is timed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._shared.geometry import Geometry
from . import walks
from .calibration import UNSEEN, Calibration
from .survey import Tuning

#: In fewer dimensions, neighbours are too near for the codes, and the buckets are quick.
_LEAST_DIM = 32
#: If the nearest row of a sample is at this share of the usual distance, walks find no way.
_FLAT = 0.86
#: For each length of a code, the share of a sample's variance that makes it enough.
_SHARES = (0.97, 0.93, 0.9, 0.85)
#: A query on which a walk gives up costs the buckets as much as so many usual ones.
_GIVEN_UP = 4
#: Beyond the top 10, real questions miss more than any kind that is made up. So the misses that
#: those are allowed shrink by this power of k.
_STRICTNESS = 0.25
#: The rows of a narrower filter need not hang together in the graph.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Prices:
    """Nanoseconds to begin a walk, to score a node and to verify a row."""

    start: float
    node: float
    candidate: float


@dataclass(frozen=True)
class Fallback:
    """How the buckets answer, and what that costs a usual query."""

    tuning: Tuning
    cost: float


def node_bytes(lines: int) -> int:
    return 64 * lines + 4 * 32 + 4


def prices(lines: int, dim: int, candidate: float) -> Prices:
    """In the nanoseconds of the buckets' prices, to which they were fitted side by side."""
    return Prices(start=4000 + 0.008 * dim * 128 * lines, node=11 + lines, candidate=candidate / 2)


def choose_lines(geometry: Geometry) -> int:
    """How many cache lines a code needs to hold most of the variance, or 0 if there is no use for
    a graph. Whether it pays is known only once it is built."""
    settings = geometry.settings
    is_euclidean = settings.metric == "cosine" or settings.norm == 2
    is_measured = settings.recall < 1 and settings.radius is None
    if not (is_euclidean and is_measured and geometry.dim >= _LEAST_DIM and geometry.queries):
        return 0
    apart = geometry.distances(geometry.points)
    if np.median(apart.min(axis=1)) > _FLAT * np.median(apart):
        return 0
    variances = geometry.principal[0]
    for lines, wanted in enumerate(_SHARES, 1):
        if variances[: 128 * lines - 8].sum() >= wanted * variances.sum():
            return lines
    return 0


def advice(
    calibration: Calibration, k: int, recall: float, prices: Prices, fallback: Fallback
) -> dict[str, Any] | None:
    """How to walk for the top `k`, if that reaches the `recall` and is cheaper than the buckets."""
    if k not in walks.KS:
        return None
    first, *others = (
        (calibration.walks[kind], calibration.recalls(kind, k, fallback.tuning))
        for kind, neighbours in calibration.surveys.items()
        if k <= neighbours.shape[1]
    )

    def part(queries: slice) -> walks.WalkSurvey:
        return walks.WalkSurvey(first[0][queries], k, first[1][queries])

    design, test = part(slice(calibration.design)), part(slice(calibration.design, None))
    scored, verified = map(
        walks.at_each_level, np.transpose(calibration.walk_counts[walks.KS.index(k)])
    )
    costs = walks.WalkCosts(
        walking=prices.start + prices.node * scored + _GIVEN_UP * fallback.cost * design.given_up(),
        verifying=prices.candidate * verified,
    )
    kinds = [walks.WalkSurvey(records, k, recalls) for records, recalls in others]
    missed = 1 - calibration.target(recall) - 2 * UNSEEN
    stricter = missed * min(1, (10 / k) ** _STRICTNESS)
    tuning = walks.tuning((design, test, 1 - missed), (kinds, 1 - stricter), costs)
    if tuning is None or costs.of(tuning) >= fallback.cost:
        return None
    # A walk also passes through the rows that a filter excludes, which the buckets skip.
    least_share = max(_LEAST_SHARE, costs.of(tuning) / fallback.cost)
    recalls = part(slice(len(first[0]) - len(calibration.rows), None)).recalls(tuning)
    misses = np.rint(1000 * (1 - recalls)).astype(int).tolist()
    return calibration.with_misses(
        [{**vars(tuning), "least_share": least_share}], [[it] if it else [] for it in misses]
    )
