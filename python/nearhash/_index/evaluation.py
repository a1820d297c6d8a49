"""Measures recall and speed beside an exact scan."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.naming import public
from .._core import Strategy
from .results import Guarantee, NeighborsBatch

#: How many stored items serve as queries if none are given.
QUERIES = 200
#: An item's copies are within this share of the squared distance to its 100th neighbour.
COPIES = 1 / 8


@public
@dataclass(frozen=True)
class Evaluation:
    """What `Index.evaluate` found.

    Attributes:
        queries: How many queries were asked, in one batch.
        k: How many neighbours each asked for.
        recall: The mean share of the true neighbours found. A tie with the k-th counts as found.
        guarantee: The weakest guarantee among the answers.
        examined: The mean number of exact distances computed for a query.
        seconds: The time that the batch took.
        scan_seconds: The time that an exact scan took for it.
    """

    queries: int
    k: int
    recall: float
    guarantee: Guarantee
    examined: float
    seconds: float
    scan_seconds: float

    def __str__(self) -> str:
        return (
            f"recall {self.recall:.3f} ({self.guarantee}) for the top {self.k} of "
            f"{self.queries:,} queries, at {self.queries / self.seconds:,.0f} queries a second: "
            f"{self.scan_seconds / self.seconds:,.1f} times an exact scan"
        )


def evaluate(search: Callable[[Strategy], NeighborsBatch], k: int) -> Evaluation:
    """`search` finds the top `k`."""

    def timed(strategy: Strategy) -> tuple[NeighborsBatch, float]:
        start = time.perf_counter()
        return search(strategy), time.perf_counter() - start

    # The first search for a k consults the calibration, which later ones need not.
    search(Strategy.MEASURED)
    (answers, seconds), (truths, scan_seconds) = timed(Strategy.MEASURED), timed(Strategy.SCAN)
    recalls = [
        np.count_nonzero(hits.distances <= truth.distances[-1]) / len(truth) if len(truth) else 1
        for hits, truth in zip(answers, truths, strict=True)
    ]
    return Evaluation(
        queries=len(answers),
        k=k,
        recall=float(np.mean(recalls)),
        guarantee=answers.guarantee,
        examined=float(np.mean([hits.examined for hits in answers])),
        seconds=seconds,
        scan_seconds=scan_seconds,
    )
