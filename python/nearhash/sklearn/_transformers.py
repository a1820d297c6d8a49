"""Sparse graphs of neighbours, for estimators that take `metric="precomputed"`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common import checks
from .._naming import public
from ._base import MODES, KNeighborsBase, NeighborsBase, count_of


@public
class KNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, KNeighborsBase):  # type: ignore[misc]
    """Turns each row into the weights of its edges to the nearest samples.

    With `mode="distance"` the weights are distances, and there is one edge more than `n_neighbors`,
    for a sample's own. With `"connectivity"` they are ones. The other arguments are those of
    `KNeighborsClassifier`.
    """

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int | str = 5,
        metric: str = "minkowski",
        p: float = 2,
        recall: float = 0.99,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.mode = mode
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.p = p
        self.recall = recall
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> KNeighborsTransformer:
        """Put the samples in a new temporary index."""
        checks.one_of("mode", self.mode, MODES)
        self._index(self._validated(X))
        self._n_features_out = self.n_samples_fit_
        return self

    def transform(self, X: Any) -> Any:
        """A CSR matrix with a row for each of `X` and a column for each sample."""
        check_is_fitted(self)
        k = count_of(self.n_neighbors, self.n_samples_fit_) + (self.mode == "distance")
        return self.kneighbors_graph(X, k, self.mode)


@public
class RadiusNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, NeighborsBase):  # type: ignore[misc]
    """Turns each row into the weights of its edges to the samples within `radius`, bound included.

    Each edge is found with probability `recall`. The other arguments are those of
    `KNeighborsTransformer`.
    """

    def __init__(
        self,
        *,
        mode: str = "distance",
        radius: float = 1.0,
        metric: str = "minkowski",
        p: float = 2,
        recall: float = 0.99,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.mode = mode
        self.radius = radius
        self.metric = metric
        self.p = p
        self.recall = recall
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> RadiusNeighborsTransformer:
        """Put the samples in a new temporary index."""
        checks.one_of("mode", self.mode, MODES)
        self._index(self._validated(X), self._radius(None))
        self._n_features_out = self.n_samples_fit_
        return self

    def transform(self, X: Any) -> Any:
        """A CSR matrix with a row for each of `X` and a column for each sample."""
        return self.radius_neighbors_graph(X, mode=self.mode)

    def radius_neighbors(
        self, X: Any = None, radius: float | None = None, return_distance: bool = True
    ) -> Any:
        """For each row, arrays of its neighbours' distances and of their numbers, nearest first.

        Without `X` the rows are the samples, and none is its own neighbour.
        """
        rows = self._queries(X)
        distances, keys, offsets = self._samples.within(rows, self._radius(radius))
        keys = _split(keys, offsets)
        return (_split(distances, offsets), keys) if return_distance else keys

    def radius_neighbors_graph(
        self, X: Any = None, radius: float | None = None, mode: str = "connectivity"
    ) -> Any:
        """`radius_neighbors` as a sparse matrix of ones, or with `mode="distance"` of distances."""
        rows, mode = self._queries(X), checks.one_of("mode", mode, MODES)
        return self._graph(*self._samples.within(rows, self._radius(radius)), mode)

    def _radius(self, given: float | None) -> float:
        radius = self.radius if given is None else given
        return checks.real("radius", radius, "a number of at least 0", lambda it: it >= 0)


def _split(values: NDArray[Any], offsets: NDArray[np.int64]) -> NDArray[Any]:
    return np.fromiter(np.split(values, offsets[1:-1]), object, len(offsets) - 1)
