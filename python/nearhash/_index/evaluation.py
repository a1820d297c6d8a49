"""Measures recall and speed beside an exact scan."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._core import Strategy
from .._errors import InputError
from .._inputs.keys import encode_keys
from .._naming import public
from . import lookup
from .connection import Connection
from .results import Guarantee, NeighborsBatch, batch_of

#: How many stored items serve as queries if none are given.
_QUERIES = 200
#: An item's copies are within this share of the squared distance to its 100th neighbour.
_COPIES = 1 / 8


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


def evaluate(connection: Connection, queries: object, k: int) -> Evaluation:
    """Without `queries`, stored items serve."""
    with connection.live().steady() as opened:
        reader, left_out, subject = opened.reader(), None, "queries"
        if queries is None:
            held, subject = _core.held_out(reader, _QUERIES, _COPIES), "the index"
            queries = lookup.values_of(held.keys, reader.items, opened.decode)
            left_out = _core.KeyList(encode_keys(held.keys_with_copies))
        if len((batch := connection.encode(queries, None)).data) == 0:
            raise InputError(f"{subject} is empty")

        def search(strategy: Strategy) -> NeighborsBatch:
            goal, recall = _core.Goal.top(k), opened.settings.recall
            return batch_of(
                _core.query(reader, batch, goal, recall=recall, strategy=strategy, absent=left_out)
            )

        return _compared(search, k)


def _compared(search: Callable[[Strategy], NeighborsBatch], k: int) -> Evaluation:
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
