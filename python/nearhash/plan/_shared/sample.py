"""What the planner knows of the data: how far rows are from a query like them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._common.arrays import Floats

#: Given numbers of queries and of rows, the distances between them.
Sampler: TypeAlias = Callable[[int, int], Floats]

_QUERIES = 64
_BINS = 48
#: Nanoseconds to spend on distances.
_EFFORT = 6e7


@dataclass(frozen=True)
class RowSource:
    """Random rows of the data."""

    distances: Sampler
    #: Given a number of rows, the stored bytes of each.
    items: Callable[[int], list[bytes]]

    def matrix(self, rows: int, dtype: DTypeLike) -> NDArray[Any]:
        """Up to so many items of one size."""
        items = self.items(rows)
        return np.frombuffer(b"".join(items), dtype).reshape(len(items), -1)


@dataclass(frozen=True)
class Sample:
    #: A histogram that is finest among the nearest rows, which decide what a query costs:
    distances: Floats
    #: how many rows of the index are expected at each distance.
    counts: Floats
    #: For each query, the distance to the nearest sampled row that differs from it.
    nearest: Floats

    @classmethod
    def take(cls, sampler: Sampler, rows: int, row_cost: float, radius: float) -> Sample:
        """Rows within `radius` of each other are left out. They are answers, which no plan can
        spare a query, and a crowd of them must not make every plan look as dear as a scan."""
        matrix = sampler(_QUERIES, int(np.clip(_EFFORT / _QUERIES / row_cost, 256, 8192)))
        apart = matrix[matrix > radius]
        # If there are no others, nothing is known of the rows to come.
        ordered = np.sort(apart if apart.size else matrix, axis=None)
        edges = np.unique(np.geomspace(1, ordered.size + 1, _BINS + 1).round().astype(int) - 1)
        sizes = np.diff(edges)
        nearest = np.where(matrix > 0, matrix, np.inf).min(axis=1)
        return cls(
            distances=np.add.reduceat(ordered, edges[:-1]) / sizes,
            counts=sizes * (rows / ordered.size),
            nearest=nearest[np.isfinite(nearest)],
        )
