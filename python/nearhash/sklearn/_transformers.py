"""Sparse graphs of neighbours, for estimators that take `metric="precomputed"`."""

from __future__ import annotations

from typing import Any

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common import checks
from .._naming import public
from ._base import MODES, KNeighborsBase, RadiusNeighborsBase, count_of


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
        """Keep the samples."""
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
class RadiusNeighborsTransformer(
    ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    TransformerMixin,  # type: ignore[misc]
    RadiusNeighborsBase,
):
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
        """Keep the samples."""
        checks.one_of("mode", self.mode, MODES)
        self._index(self._validated(X), self._radius(None))
        self._n_features_out = self.n_samples_fit_
        return self

    def transform(self, X: Any) -> Any:
        """A CSR matrix with a row for each of `X` and a column for each sample."""
        return self.radius_neighbors_graph(X, mode=self.mode)
