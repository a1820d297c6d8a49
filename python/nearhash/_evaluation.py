"""Measures recall and speed beside an exact scan."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._results import Guarantee, NeighborsBatch

#: How many stored items serve as queries if none are given.
QUERIES = 200


@dataclass(frozen=True)
class Evaluation:
    """What `Index.evaluate` found.

    Attributes:
        queries: How many queries were asked, in one batch.
        k: How many neighbours each asked for.
        recall: The mean share of the true neighbours found. A tie with the k-th counts as found.
        guarantee: The weakest guarantee among the answers.
        examined: The mean number of exact distances computed for a query.
        seconds: The time that the batch took,
        scan_seconds: and the time of an exact scan for it.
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


def evaluate(
    search: Callable[[int, bool], NeighborsBatch], k: int, own_keys: NDArray[Any] | None
) -> Evaluation:
    """`search` takes k and whether to scan. Queries that are stored under `own_keys` do not count
    as their own neighbours."""
    asked = k if own_keys is None else k + 1

    def timed(is_scan: bool) -> tuple[NeighborsBatch, list[NDArray[np.float64]], float]:
        start = time.perf_counter()
        answers = search(asked, is_scan)
        seconds = time.perf_counter() - start
        if own_keys is None:
            return answers, [hits.distances for hits in answers], seconds
        pairs = zip(answers, own_keys, strict=True)
        return answers, [hits.distances[hits.keys != key][:k] for hits, key in pairs], seconds

    # The first search for a k consults the calibration, which later ones need not.
    search(asked, False)
    (answers, found, seconds), (_, truths, scan_seconds) = timed(False), timed(True)
    recalls = [
        np.count_nonzero(distances <= truth[-1]) / len(truth) if len(truth) else 1
        for distances, truth in zip(found, truths, strict=True)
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
