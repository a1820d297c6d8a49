"""The search for neighbours by itself."""

from __future__ import annotations

from typing import Any

from .._naming import public
from ._base import KNeighborsBase, RadiusNeighborsBase


@public
class NearestNeighbors(KNeighborsBase, RadiusNeighborsBase):
    """Finds the nearest samples, or those within a radius, the bound included.

    `n_neighbors` and `radius` are the defaults of its methods. The other arguments are those of
    `KNeighborsClassifier`.
    """

    def __init__(
        self,
        *,
        n_neighbors: int | str = 5,
        radius: float = 1.0,
        metric: str = "minkowski",
        p: float = 2,
        recall: float = 0.99,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.metric = metric
        self.p = p
        self.recall = recall
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> NearestNeighbors:
        """Keep the samples."""
        self._radius(None)
        self._index(self._validated(X))
        return self
