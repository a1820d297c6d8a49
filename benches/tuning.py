"""Finds a peer's fastest settings for a recall."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import truth
from corpora import Array, Vectors

#: The least sufficient effort is sought to within this factor.
_PRECISION = 1.04


class Tunable(Protocol):
    """See `peers.Peer`."""

    max_effort: int

    @property
    def variants(self) -> Sequence[int]: ...

    def tune(self, effort: int, variant: int) -> str: ...

    def search(self, queries: Array) -> Any: ...


@dataclass(frozen=True)
class Trial:
    effort: int
    variant: int
    recall: float
    #: Queries a second.
    rate: float


class Tuner:
    """Tries settings on the very queries that are then timed, which favours the peer."""

    def __init__(self, peer: Tunable, data: Vectors, kth: Array) -> None:
        """`kth` has the distance from each query to the last of its true answers."""
        self._peer, self._data, self._kth = peer, data, kth
        self._queries: Array = truth.unit(data.metric, data.queries)
        self.trials: dict[tuple[int, int], Trial] = {}

    def fastest(self, recall: float) -> Trial | None:
        """The fastest settings that reach `recall`, if any do."""
        best: Trial | None = None
        for variant in self._peer.variants:
            found = self._least_effort(variant, recall, best.rate if best else 0)
            if found is not None and (best is None or found.rate > best.rate):
                best = found
        return best

    def _least_effort(self, variant: int, recall: float, rate_to_beat: float) -> Trial | None:
        low, high = 0, 1
        while (trial := self._try(high, variant)).recall < recall:
            if high == self._peer.max_effort or trial.rate < rate_to_beat:
                return None
            low, high = high, min(2 * high, self._peer.max_effort)
        while high > max(low + 1, low * _PRECISION):
            middle = math.ceil((low + high) / 2)
            enough = self._try(middle, variant).recall >= recall
            low, high = (low, middle) if enough else (middle, high)
        return self._try(high, variant)

    def _try(self, effort: int, variant: int) -> Trial:
        if (effort, variant) not in self.trials:
            self._peer.tune(effort, variant)
            start = time.perf_counter()
            answers = self._peer.search(self._queries)
            rate = len(self._queries) / (time.perf_counter() - start)
            recall = float(truth.recalls(self._data, self._kth, answers).mean())
            self.trials[effort, variant] = Trial(effort, variant, recall, rate)
        return self.trials[effort, variant]
