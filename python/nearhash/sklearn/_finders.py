"""The two ways to find the samples near some rows. Both may round, by up to their `error`."""

from __future__ import annotations

import abc
import math
import os
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from .._common.arrays import Floats, Ints
from .._index import Index
from .._index.creating import checked_settings
from .._index.index import connection_of
from .._index.results import NeighborsBatch
from .._index.temporary import empty_index, file_contents, index_from_contents
from ._measure import Measure, unit_rows

#: A feature is shifted to the origin if it lies this many times its usual spread away.
_FAR = 16
#: The origin is placed by about so many rows.
_SAMPLED = 1024
#: Four times the relative rounding of single precision.
_ROUNDING = 2.0**-22
#: Samples are scaled if their largest number is not within so many binary orders of 1,
_ORDERS = 40
#: and queries are then cut off here, which brings them no further from any sample.
_LARGEST = 2.0**100
#: Up to so many features, scikit-learn takes a tree.
_TREE_FEATURES = 15


class Found(NamedTuple):
    distances: Floats
    keys: Ints
    #: Where those of each row begin, and the last end.
    offsets: Ints

    def rows(self) -> Ints:
        return np.arange(len(self.offsets) - 1).repeat(np.diff(self.offsets))

    def where(self, is_kept: Any) -> Found:
        offsets = np.concatenate([[0], is_kept.cumsum()])[self.offsets]
        return Found(self.distances[is_kept], self.keys[is_kept], offsets)


class Finder(abc.ABC):
    #: What is subtracted from rows, so that features like timestamps keep their detail.
    _origin: Floats | None = None
    #: Its own distances over the true ones.
    _unit: float = 1
    #: Whether single precision holds the samples as they are.
    _is_lossless = True

    def __init__(self, measure: Measure) -> None:
        self.measure = measure

    @abc.abstractmethod
    def nearest(self, rows: Any, k: int) -> Found: ...

    @abc.abstractmethod
    def within(self, rows: Any, radius: float) -> Found: ...

    def is_rough(self, rows: Any) -> bool:
        """Whether rounding may change which samples it finds."""
        return not (self._is_lossless and _fits_single(self._placed(rows)))

    def error(self, rows: Any, distances: Any) -> Any:
        """It puts no sample that is within the `distances` of `rows` further away by more."""
        if self.measure.p is None:
            return 2 * _ROUNDING * np.sqrt(distances) + np.full(rows.shape[0], _ROUNDING**2)
        centred = rows.astype(float) if self._origin is None else rows - self._origin
        lengths = np.linalg.norm(centred, min(self.measure.p, 2), axis=1)
        return _ROUNDING * (2 * lengths + distances) + 2.0**-120 / self._unit

    def _fitted(self, samples: Any) -> Any:
        """Chooses how rows are placed, and places the `samples`."""
        if self.measure.p is not None and not np.can_cast(samples.dtype, np.float32):
            some = np.sort(samples[:: math.ceil(len(samples) / _SAMPLED)], axis=0).astype(float)
            low, middle, high = (some[len(some) * quarter // 4] for quarter in (1, 2, 3))
            origin = np.where(abs(middle) / _FAR > high - low, middle, 0)
            self._origin = origin if origin.any() else None
            order = math.frexp(max(samples.max() - origin.min(), origin.max() - samples.min()))[1]
            self._unit = 2.0 ** -max(order, -1000) if abs(order) > _ORDERS else 1
        self._is_lossless = _fits_single(placed := self._placed(samples))
        return placed

    def _placed(self, rows: Any) -> Any:
        if self.measure.metric == "cosine":
            return unit_rows(rows) if rows.dtype == np.float64 else rows
        if self.measure.p is None:
            return rows != 0
        rows = rows if self._origin is None else rows - self._origin
        is_plain = self._unit == 1 and rows.dtype != np.float64
        return rows if is_plain else (rows.astype(float) * self._unit).clip(-_LARGEST, _LARGEST)


class Direct(Finder):
    """scikit-learn's own exact search. For few samples it is fast enough, and it needs no file."""

    def __init__(self, samples: Any, measure: Measure) -> None:
        super().__init__(measure)
        metric = (
            {"metric": "minkowski", "p": measure.p} if measure.p else {"metric": measure.metric}
        )
        # Its other way takes a Euclidean distance from products, which cancel.
        self._is_tree = measure.p is not None and samples.shape[1] <= _TREE_FEATURES
        model = NearestNeighbors(algorithm="kd_tree" if self._is_tree else "brute", **metric)
        self._model = model.fit(self._dense(self._fitted(samples)))

    def is_rough(self, rows: Any) -> bool:
        return not self._is_tree and super().is_rough(rows)

    def nearest(self, rows: Any, k: int) -> Found:
        distances, keys = self._model.kneighbors(self._dense(self._placed(rows)), k)
        return Found(distances.ravel() / self._unit, keys.ravel(), k * np.arange(len(keys) + 1))

    def within(self, rows: Any, radius: float) -> Found:
        placed = self._dense(self._placed(rows))
        distances, keys = self._model.radius_neighbors(placed, min(radius * self._unit, 1e150))
        offsets = np.cumsum([0, *map(len, keys)])
        return Found(np.concatenate(distances) / self._unit, np.concatenate(keys), offsets)

    def _dense(self, placed: Any) -> Any:
        if self.measure.metric == "jaccard":
            return placed.toarray()
        return placed.astype(float, copy=False)


class Indexed(Finder):
    """A temporary index. The names of its attributes are those in the pickles of any release."""

    _index: Index
    _threads: int | None

    def __init__(self, samples: Any, measure: Measure, options: dict[str, Any]) -> None:
        """`options` are the radius of queries, the recall, the seed and the threads."""
        super().__init__(measure)
        items = self._padded(self._fitted(samples), is_query=False)
        # A Hamming distance is a share of the features.
        self._unit = samples.shape[1] if measure.metric == "hamming" else self._unit
        radius, self._threads = options["radius"], options["threads"]
        # The radius is only that of queries, so `create`'s warning of a wide one is not wanted.
        settings, _ = checked_settings(
            measure.metric,
            plan=None,
            p=measure.p if measure.metric == "lp" else None,
            radius=None if radius in (None, math.inf) else self._own_radius(radius),
            recall=options["recall"],
            seed=options["seed"],
        )
        self._index, self._process = empty_index(settings, self._threads), os.getpid()
        self._index.add(items)

    def __getstate__(self) -> dict[str, Any]:
        names = "_origin", "_unit", "_is_lossless", "_threads"
        return {"_index": file_contents(self._index), **{it: getattr(self, it) for it in names}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _process=os.getpid())
        self._index = index_from_contents(state["_index"], state["_threads"])
        info = self._index.info()
        self.measure = Measure.checked(info["metric"], info["p"])

    def is_lost(self) -> bool:
        """Whether this is a forked child, and the parent has taken the files with it."""
        if self._process != os.getpid():
            try:
                connection_of(self._index).live()
            except OSError:
                return True
        return False

    def nearest(self, rows: Any, k: int) -> Found:
        return self._found(self._index.search(self._queries(rows), k))

    def within(self, rows: Any, radius: float) -> Found:
        return self._found(self._index.within(self._queries(rows), radius=self._own_radius(radius)))

    def _found(self, found: Any) -> Found:
        assert isinstance(found, NeighborsBatch)
        return Found(found.distances / self._unit, found.keys, found.offsets)

    def _own_radius(self, radius: Any) -> float:
        # 0.29 × 100 falls just short of 29.
        return float(radius * self._unit * (1 + 2**-50 * (self.measure.metric == "hamming")))

    def _queries(self, rows: Any) -> Any:
        """`None` stands for the samples, where an old pickle has only the index."""
        if rows is None:
            return self._index.get(self._index.keys())
        return self._padded(self._placed(rows), is_query=True)

    def _padded(self, rows: Any, *, is_query: bool) -> Any:
        """A zero vector is at cosine distance 1 from all, so it gets an axis that no other has."""
        if self.measure.metric != "cosine":
            return rows
        padding = np.zeros((rows.shape[0], 2), np.float32)
        if sparse.issparse(rows):
            padding[:, int(is_query)] = np.diff(rows.indptr) == 0
            return sparse.hstack([rows, sparse.csr_array(padding)], "csr")
        padding[:, int(is_query)] = ~rows.any(axis=1)
        return np.hstack([rows, padding])


def _fits_single(rows: Any) -> bool:
    values = rows.data if sparse.issparse(rows) else rows
    return np.can_cast(values.dtype, np.float32) or bool(
        (values.astype(np.float32) == values).all()
    )
