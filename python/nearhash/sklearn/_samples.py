"""The training samples. A finder proposes neighbours, which are then measured exactly."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._common.arrays import Floats, Ints
from .._common.progress import steps
from ._finders import Direct, Finder, Found, Indexed
from ._measure import Measure

#: Samples of no more numbers get no index.
FEW_NUMBERS = 1 << 18
#: A row whose neighbours are in doubt asks for so many times as many candidates.
_GROWTH = 8
#: About the most candidates that are held at a time.
_HELD = 1 << 22


class Samples:
    """It pickles with its contents."""

    def __init__(self, rows: Any, metric: str, p: float, **options: Any) -> None:
        """`options` are those of an `Indexed`."""
        self._measure, self._options = Measure.checked(metric, p), options
        self._is_sparse = self._measure.metric == "jaccard" or sparse.issparse(rows)
        #: The pickles of earlier releases have `None`.
        self._rows = self._prepared(rows).copy()
        self._finder = self._new_finder()

    def __getstate__(self) -> dict[str, Any]:
        own = {"_rows": self._rows, "_is_sparse": self._is_sparse, "_options": self._options}
        finder = self._live_finder()
        stored = finder.__getstate__() if isinstance(finder, Indexed) else {}
        return {**own, **stored, "_measure": tuple(self._measure)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._rows, self._options = state.get("_rows"), state.get("_options", {})
        if "_index" in state:
            self._finder = finder = Indexed.__new__(Indexed)
            finder.__setstate__(state)
            self._measure = finder.measure
        else:
            self._measure = Measure(*state["_measure"])
            self._finder = self._new_finder()
        self._is_sparse = state.get("_is_sparse", False) or self._measure.metric == "jaccard"

    def _new_finder(self) -> Finder:
        rows = self._rows
        numbers = np.prod(rows.shape) if self._measure.metric == "jaccard" else rows.size
        if numbers <= FEW_NUMBERS:
            return Direct(rows, self._measure)
        return Indexed(rows, self._measure, self._options)

    def _live_finder(self) -> Finder:
        if self._rows is not None and isinstance(self._finder, Indexed) and self._finder.is_lost():
            self._finder = self._new_finder()
        return self._finder

    def _prepared(self, rows: Any) -> Any:
        return self._measure.prepared(rows, is_sparse=self._is_sparse)

    def nearest(self, rows: Any, k: int) -> tuple[Floats, Ints]:
        """The distances and the numbers of the `k` nearest samples. Without `rows`, those of each
        sample but itself."""
        queries = self._rows if rows is None else self._prepared(rows)
        distances, keys = self._nearest(queries, k + (rows is None))
        if rows is None:
            is_other = keys != np.arange(len(keys))[:, None]
            # A sample may be crowded out by its copies.
            is_other[is_other.all(axis=1), -1] = False
            return distances[is_other].reshape(-1, k), keys[is_other].reshape(-1, k)
        return distances, keys

    def _nearest(self, queries: Any, k: int) -> tuple[Floats, Ints]:
        """Where the finder rounds, its last candidate must lie beyond the k-th by its error."""
        finder = self._live_finder()
        if self._rows is None or not finder.is_rough(queries):
            found = finder.nearest(queries, k)
            found = found if isinstance(finder, Indexed) else self._measured(queries, found)
            return found.distances.reshape(-1, k), found.keys.reshape(-1, k)
        waiting, count, total = np.arange(queries.shape[0]), k + 1, self._rows.shape[0]
        distances, keys = np.empty((len(waiting), k)), np.empty((len(waiting), k), np.int64)
        while len(waiting):
            count, doubtful = min(count, total), []
            for rows in (waiting[it] for it in steps(len(waiting), max(1, _HELD // count))):
                rough = finder.nearest(asked := queries[rows], count)
                found = self._measured(asked, rough)
                distances[rows], keys[rows] = (it.reshape(-1, count)[:, :k] for it in found[:2])
                last, kth = rough.distances[count - 1 :: count], distances[rows, -1]
                doubtful.append(rows[(kth > 0) & (last < kth + finder.error(asked, kth))])
            waiting = np.concatenate(doubtful) if count < total else waiting[:0]
            count *= _GROWTH
        return distances, keys

    def within(self, rows: Any, radius: float) -> Found:
        """The samples within `radius`, the nearest first."""
        queries = self._rows if rows is None else self._prepared(rows)
        finder = self._live_finder()
        if self._rows is None or (isinstance(finder, Indexed) and not finder.is_rough(queries)):
            found = finder.within(queries, radius)
        else:
            found = self._measured(queries, self._within_errors(queries, radius))
            found = found.where(found.distances <= radius)
        return found if rows is not None else found.where(found.keys != found.rows())

    def _within_errors(self, queries: Any, radius: float) -> Found:
        """Rows are asked in groups by their errors, so that an outlier slows no other."""
        errors = self._finder.error(queries, radius)
        widths = np.where(errors > radius / 1024, np.frexp(errors)[1], -2000)
        groups = [np.flatnonzero(widths == it) for it in np.unique(widths)]
        parts = [self._finder.within(queries[it], radius + errors[it].max()) for it in groups]
        rows = np.concatenate([own[it.rows()] for own, it in zip(groups, parts, strict=True)])
        order = rows.argsort(kind="stable")
        distances = np.concatenate([it.distances for it in parts])[order]
        keys = np.concatenate([it.keys for it in parts])[order]
        return Found(distances, keys, rows[order].searchsorted(np.arange(len(errors) + 1)))

    def _measured(self, queries: Any, found: Found) -> Found:
        """With the true distances, and in their order."""
        rows = found.rows()
        distances = self._measure.between((queries, rows), (self._rows, found.keys))
        order = np.lexsort((distances, rows))
        return Found(distances[order], found.keys[order], found.offsets)
