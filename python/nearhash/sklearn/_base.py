"""What the estimators share: fitting an index, and asking it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._common import checks
from .._errors import InputError
from ._samples import Samples

MODES = ("connectivity", "distance")
_SPARSE_METRICS = ("cosine", "jaccard")
_GROWTHS = {"sqrt": math.sqrt, "log": math.log}


class NeighborsBase(BaseEstimator):  # type: ignore[misc]
    metric: str
    p: float
    recall: float
    n_jobs: int | None
    random_state: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.metric in _SPARSE_METRICS
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_samples")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names no private class."""
        state = super().__getstate__()
        return {name: it.__getstate__() if name == "_samples" else it for name, it in state.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(fields := state.get("_samples"), dict):
            state = {**state, "_samples": Samples.__new__(Samples)}
            state["_samples"].__setstate__(fields)
        super().__setstate__(state)

    def _validated(self, *arrays: Any, **options: Any) -> Any:
        is_taken = self.metric in _SPARSE_METRICS
        if sparse.issparse(arrays[0]) and not is_taken:
            raise InputError(
                f"X is sparse, which the metric {self.metric!r} does not take; "
                "use metric='cosine' or 'jaccard', or make it dense with .toarray()"
            )
        return validate_data(self, *arrays, accept_sparse=is_taken and "csr", **options)

    def _index(self, rows: Any, radius: float | None = None) -> None:
        if self.n_jobs is not None and (
            self.n_jobs == 0 or not isinstance(self.n_jobs, int | np.integer)
        ):
            raise checks.refuse("n_jobs", "None or an integer other than 0", self.n_jobs)
        self._samples = Samples(
            rows,
            self.metric,
            self.p,
            radius=radius,
            recall=checks.recall(self.recall),
            # `None` must not draw from NumPy's global state, which an exact estimator leaves alone.
            seed=None
            if self.random_state is None
            else check_random_state(self.random_state).randint(2**31),
            threads=self.n_jobs and effective_n_jobs(self.n_jobs),
        )
        self.n_samples_fit_: int = rows.shape[0]

    def _queries(self, rows: Any) -> Any:
        check_is_fitted(self)
        return None if rows is None else self._validated(rows, reset=False)

    def _graph(
        self, distances: NDArray[Any], keys: NDArray[Any], offsets: NDArray[Any], mode: str
    ) -> Any:
        """Each row is sorted by distance, and keeps its zeros, as scikit-learn expects."""
        weights = distances if mode == "distance" else np.ones_like(distances)
        numbers = np.int32 if max(len(keys), self.n_samples_fit_) < 2**31 else np.int64
        is_array = get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if is_array else sparse.csr_matrix)(
            (weights, keys.astype(numbers), offsets.astype(numbers)),
            shape=(len(offsets) - 1, self.n_samples_fit_),
        )


class KNeighborsBase(NeighborsBase):
    n_neighbors: int | str

    def _index(self, rows: Any, radius: float | None = None) -> None:
        k = count_of(self.n_neighbors, rows.shape[0])
        super()._index(rows, radius)
        self.n_neighbors_ = k

    def kneighbors(
        self, X: Any = None, n_neighbors: int | str | None = None, return_distance: bool = True
    ) -> Any:
        """The distances and the numbers of each row's nearest samples, nearest first.

        Without `X` the rows are the samples, and none is its own neighbour.
        """
        rows = self._queries(X)
        k = count_of(self.n_neighbors if n_neighbors is None else n_neighbors, self.n_samples_fit_)
        if k + (rows is None) > self.n_samples_fit_:
            raise InputError(
                f"Expected n_neighbors {'<' if rows is None else '<='} n_samples_fit, but "
                f"n_neighbors = {k}, n_samples_fit = {self.n_samples_fit_}"
            )
        distances, keys = self._samples.nearest(rows, k)
        return (distances, keys) if return_distance else keys

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | str | None = None, mode: str = "connectivity"
    ) -> Any:
        """`kneighbors` as a sparse matrix of ones, or with `mode="distance"` of distances."""
        checks.one_of("mode", mode, MODES)
        distances, keys = self.kneighbors(X, n_neighbors)
        offsets = np.arange(len(keys) + 1) * keys.shape[1]
        return self._graph(distances.ravel(), keys.ravel(), offsets, mode)


class RadiusNeighborsBase(NeighborsBase):
    radius: float

    def radius_neighbors(
        self,
        X: Any = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """For each row, arrays of its neighbours' distances and of their numbers, nearest first.

        They are sorted whatever `sort_results` is. Without `X` the rows are the samples, and none
        is its own neighbour.
        """
        rows = self._queries(X)
        distances, keys, offsets = self._samples.within(rows, self._radius(radius))
        keys = _split(keys, offsets)
        return (_split(distances, offsets), keys) if return_distance else keys

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """`radius_neighbors` as a sparse matrix of ones, or with `mode="distance"` of distances."""
        rows, mode = self._queries(X), checks.one_of("mode", mode, MODES)
        return self._graph(*self._samples.within(rows, self._radius(radius)), mode)

    def _radius(self, given: float | None) -> float:
        radius = self.radius if given is None else given
        return checks.real("radius", radius, "a number of at least 0", lambda it: it >= 0)


def _split(values: NDArray[Any], offsets: NDArray[np.int64]) -> NDArray[Any]:
    return np.fromiter(np.split(values, offsets[1:-1]), object, len(offsets) - 1)


def count_of(n_neighbors: object, samples: int) -> int:
    if not isinstance(n_neighbors, str):
        return checks.integer("n_neighbors", n_neighbors)
    return max(1, math.ceil(_GROWTHS[checks.one_of("n_neighbors", n_neighbors, _GROWTHS)](samples)))
