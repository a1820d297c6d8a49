"""Finds the pairs of records that are near by several measures at once.

Each criterion has an index of its own, with the same keys. Any of them yields all such pairs among
its candidates, and the others check those. One that many records meet, such as a common town,
would yield far too many. So a query takes the first criterion that gives it only a few.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common.arrays import Floats, Ints
from .._index import Index
from .._index.index import connection_of, settings_of
from .._index.lookup import stored_batch
from .._index.queries import some_within
from .._index.results import GUARANTEES, Guarantee
from .._inputs.items import Batch

#: At first, a criterion is passed over if it has so many candidates. That grows by the factor.
_FEW, _FACTOR = 32, 8


class Criterion(NamedTuple):
    among: Index
    radius: float
    recall: float = 1
    #: Whether its index is to be asked. It is not if nearly all records meet it.
    is_selective: bool = True


class Found(NamedTuple):
    """Pairs of a query and a stored record, with their distance by the first criterion."""

    rows: Ints
    keys: NDArray[Any]
    distances: Floats

    def where(self, chosen: NDArray[Any]) -> Found:
        return Found(self.rows[chosen], self.keys[chosen], self.distances[chosen])


class Criteria:
    """A record is given as one item for each, so records as one batch for each."""

    def __init__(self, criteria: Sequence[Criterion]) -> None:
        self._criteria = list(criteria)
        #: Those that have served the most queries come first.
        self._served = {at: 0 for at, it in enumerate(criteria) if it.is_selective}
        #: The weakest so far.
        self.guarantee: Guarantee = GUARANTEES[-1]

    def __len__(self) -> int:
        return len(self._criteria)

    def add(self, batches: Sequence[Batch | None], keys: Any) -> None:
        """An index whose batch is `None` is filled by the caller."""
        for criterion, batch in zip(self._criteria, batches, strict=True):
            if batch is not None and len(keys):
                criterion.among.add(batch, keys)

    def near(self, queries: Sequence[Batch]) -> Found:
        """All pairs, in no order."""
        rows, keys = self._candidates(queries)
        distances = np.zeros(len(rows))
        for criterion, batch in zip(reversed(self._criteria), reversed(queries), strict=True):
            distinct, numbers = np.unique(keys, return_inverse=True)
            stored, places = stored_batch(connection_of(criterion.among).live(), distinct)
            is_there = places[numbers] >= 0
            rows, keys = rows[is_there], keys[is_there]
            distances = _measured(criterion, (stored, places[numbers][is_there]), (batch, rows))
            rows, keys, distances = Found(rows, keys, distances).where(distances < np.inf)
        return Found(rows, keys, distances)

    def among(self, batches: Sequence[Batch], earlier: Ints, later: Ints) -> Found:
        """Those of some pairs of rows that meet all criteria. The earlier rows are the keys."""
        found = Found(later, earlier, np.zeros(len(later)))
        for criterion, batch in zip(reversed(self._criteria), reversed(batches), strict=True):
            distances = _measured(criterion, (batch, found.keys), (batch, found.rows))
            found = found._replace(distances=distances).where(distances < np.inf)
        return found

    def _candidates(self, queries: Sequence[Batch]) -> tuple[Ints, NDArray[Any]]:
        waiting, rows, keys = np.arange(len(queries[0].data)), list[Ints](), []
        limit = _FEW if len(self._served) > 1 else 1 << 62
        while len(waiting):
            for at in sorted(self._served, key=self._served.__getitem__, reverse=True):
                index, radius, recall, _ = self._criteria[at]
                asked = queries[at].take(waiting)
                hits = some_within(connection_of(index), asked, radius, recall, limit)
                counts = np.diff(hits.offsets)
                is_whole = counts < limit
                rows.append(waiting[is_whole].repeat(counts[is_whole]))
                keys += [hits.keys[is_whole.repeat(counts)]] * bool(len(hits.keys))
                self.guarantee = min(self.guarantee, hits.guarantee, key=GUARANTEES.index)
                self._served[at] += int(is_whole.sum())
                if not len(waiting := waiting[~is_whole]):
                    break
            limit *= _FACTOR
        empty = np.empty(0, np.int64)
        return np.concatenate([empty, *rows]), np.concatenate(keys) if keys else empty


def _measured(criterion: Criterion, left: tuple[Batch, Ints], right: tuple[Batch, Ints]) -> Floats:
    return distances_of(left, right, settings_of(criterion.among).encode(), criterion.radius)


def distances_of(
    left: tuple[Batch, Ints], right: tuple[Batch, Ints], settings: str, radius: float
) -> Floats:
    """Between the items at each pair of rows, or infinity beyond the `radius`."""
    if not len(left[1]):
        return np.zeros(0)
    positions = {
        "left_positions": left[1].astype(np.uint32),
        "right_positions": right[1].astype(np.uint32),
    }
    return _core.verify(left[0], right[0], **positions, metric=settings, radius=radius)


def salts_as_sets(salts: NDArray[np.uint64]) -> Batch:
    """Sets of one token, which match under Jaccard where the `salts` are equal."""
    offsets = 8 * np.arange(len(salts) + 1)
    return Batch(_core.Ragged.unpack(salts.view(np.uint8), offsets, _core.RaggedKind.SETS), 0)
