"""The training samples in a temporary index, under scikit-learn's meaning of each metric."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common import checks
from .._errors import InputError
from .._index.creating import checked_settings
from .._index.results import NeighborsBatch
from .._index.temporary import empty_index, file_contents, index_from_contents

#: The names that are accepted, and the index's own for each.
METRICS = {
    **dict.fromkeys(("minkowski", "lp"), "lp"),
    **dict.fromkeys(("euclidean", "l2"), "l2"),
    **dict.fromkeys(("manhattan", "cityblock", "l1"), "l1"),
    **dict.fromkeys(("chebyshev", "infinity", "linf"), "linf"),
    **{name: name for name in ("cosine", "hamming", "jaccard")},
}
#: A feature is shifted to the origin if it lies this many times its range away.
_FAR = 16


class Samples:
    """It pickles with its contents."""

    #: Whether the index holds sparse vectors. Older pickles lack it.
    _is_sparse = False

    def __init__(
        self, rows: Any, metric: str, p: float, radius: float | None, **options: Any
    ) -> None:
        """`options` are the recall, the seed and the threads."""
        self._metric = METRICS[checks.one_of("metric", metric, METRICS)]
        if self._metric == "lp":
            p = checks.real("p", p, "a number of at least 1", lambda p: p >= 1)
            self._metric = {1.0: "l1", 2.0: "l2", math.inf: "linf"}.get(p, "lp")
        # A Hamming distance is a share of the features.
        self._unit = rows.shape[1] if self._metric == "hamming" else 1
        self._origin = _origin(rows) if self._metric.startswith("l") else None
        self._is_sparse = self._metric == "cosine" and sparse.issparse(rows)
        self._threads = options.pop("threads")
        # The radius is only that of queries, so `create`'s warning of a wide one is not wanted.
        settings, _ = checked_settings(
            self._metric,
            plan=None,
            p=p if self._metric == "lp" else None,
            radius=None if radius in (None, math.inf) else self._index_radius(radius),
            **options,
        )
        self._index = empty_index(settings, self._threads)
        self._index.add(self._items(rows, is_query=False))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_index": file_contents(self._index)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _index=index_from_contents(state["_index"], state["_threads"]))

    def nearest(self, rows: Any, k: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The distances and the numbers of the `k` nearest samples. Without `rows`, those of each
        sample but itself."""
        found = self._index.search(self._queries(rows), k + (rows is None))
        keys: NDArray[Any] = found.keys.reshape(len(found), -1)
        distances: NDArray[Any] = found.distances.reshape(keys.shape)
        if rows is None:
            is_other = keys != np.arange(len(keys))[:, None]
            # A sample may be crowded out by its copies.
            is_other[is_other.all(axis=1), -1] = False
            keys, distances = (it[is_other].reshape(-1, k) for it in (keys, distances))
        return distances / self._unit, keys

    def within(
        self, rows: Any, radius: float
    ) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
        """The distances and numbers of the samples within `radius`, and where each row's begin."""
        found = self._index.within(self._queries(rows), radius=self._index_radius(radius))
        assert isinstance(found, NeighborsBatch)
        if rows is not None:
            return found.distances / self._unit, found.keys, found.offsets
        is_other = found.keys != np.repeat(np.arange(len(found)), np.diff(found.offsets))
        offsets = np.concatenate([[0], is_other.cumsum()])[found.offsets]
        return found.distances[is_other] / self._unit, found.keys[is_other], offsets

    def _index_radius(self, radius: Any) -> float:
        # 0.29 × 100 falls just short of 29.
        return float(radius * self._unit * (1 + 2**-50 * (self._unit > 1)))

    def _queries(self, rows: Any) -> Any:
        if rows is None:
            return self._index.get(self._index.keys())
        return self._items(rows, is_query=True)

    def _items(self, rows: Any, *, is_query: bool) -> Any:
        if self._metric == "jaccard":
            return sparse.csr_array(rows != 0)
        if self._metric == "hamming":
            if not ((rows == 0) | (rows == 1)).all():
                raise InputError("the metric hamming needs features that are 0 or 1")
            return rows != 0
        if self._metric == "cosine":
            return self._padded(rows, is_query=is_query)
        return rows if self._origin is None else rows - self._origin

    def _padded(self, rows: Any, *, is_query: bool) -> Any:
        """A zero vector is at cosine distance 1 from all, so it gets an axis that no other has."""
        padding = np.zeros((rows.shape[0], 2), np.float32)
        if self._is_sparse:
            rows = sparse.csr_array(rows, copy=True)
            rows.sum_duplicates()
            rows.eliminate_zeros()
            padding[:, int(is_query)] = np.diff(rows.indptr) == 0
            return sparse.hstack([rows, sparse.csr_array(padding)], "csr")
        rows = rows.toarray() if sparse.issparse(rows) else rows
        padding[:, int(is_query)] = ~rows.any(axis=1)
        return np.hstack([rows, padding])


def _origin(rows: NDArray[Any]) -> NDArray[np.float64] | None:
    """What to subtract, so that single precision keeps the detail of features like timestamps."""
    if np.can_cast(rows.dtype, np.float32):
        return None
    low, high = rows.min(axis=0).astype(float), rows.max(axis=0).astype(float)
    origin = np.where(abs(low) / _FAR > high - low, low, 0)
    return origin if origin.any() else None
