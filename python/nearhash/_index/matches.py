"""What matching items with each other returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from .._naming import public
from .results import Guarantee
from .tabular import Tabular


@public
@dataclass(frozen=True, eq=False, repr=False)
class Pairs(Tabular):
    """Matching items. Iterating gives `(left, right, distance)`, in the order of writing.

    Attributes:
        left: The key of the item of each pair that was written first.
        right: The key of the other.
        distances: Their true distances.
        guarantee: `"exact"` or `"proven"`.
    """

    left: NDArray[Any]
    right: NDArray[Any]
    distances: NDArray[np.float64]
    guarantee: Guarantee

    def __len__(self) -> int:
        return len(self.distances)

    def __iter__(self) -> Iterator[tuple[Any, Any, float]]:
        for start in range(0, len(self), step := 1 << 16):
            columns = self.left, self.right, self.distances
            yield from zip(
                *(column[start : start + step].tolist() for column in columns), strict=True
            )

    def _columns(self) -> dict[str, Any]:
        return {"left": self.left, "right": self.right, "distance": self.distances}

    def __repr__(self) -> str:
        return f"<Pairs, {self.guarantee}: {len(self):,}>"


@public
class Clusters(Tabular, Sequence[NDArray[Any]]):
    """A sequence of arrays of keys. Both are in the order in which the items were written.

    As a table, it has each `key`, and as its `group` the position of its array.

    Attributes:
        guarantee: That of the pairs that connect them: `"exact"` or `"proven"`.
    """

    def __init__(
        self, keys: NDArray[Any], offsets: NDArray[np.int64], guarantee: Guarantee
    ) -> None:
        self._keys = keys
        self._offsets = offsets
        self.guarantee = guarantee

    def __len__(self) -> int:
        return len(self._offsets) - 1

    @overload
    def __getitem__(self, position: SupportsIndex) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, position: slice) -> list[NDArray[Any]]: ...
    def __getitem__(self, position: SupportsIndex | slice) -> NDArray[Any] | list[NDArray[Any]]:
        if isinstance(position, slice):
            return [self[cluster] for cluster in range(len(self))[position]]
        cluster = range(len(self))[position]
        return self._keys[self._offsets[cluster] : self._offsets[cluster + 1]]

    def _columns(self) -> dict[str, Any]:
        return {"key": self._keys, "group": np.arange(len(self)).repeat(np.diff(self._offsets))}

    def __repr__(self) -> str:
        return f"<Clusters, {self.guarantee}: {len(self):,} with {len(self._keys):,} items>"


@public
@dataclass(frozen=True, eq=False, repr=False)
class Additions(Tabular):
    """What `Index.add_new` did with each item.

    Attributes:
        added: Whether it was added.
        keys: Its own key if so, and otherwise that of the item that it matched.
        distances: Its distance from the item under that key, so 0 if it was added.
        guarantee: `"exact"` or `"proven"`.
    """

    added: NDArray[np.bool_]
    keys: NDArray[Any]
    distances: NDArray[np.float64]
    guarantee: Guarantee

    def __len__(self) -> int:
        return len(self.added)

    def _columns(self) -> dict[str, Any]:
        return {"added": self.added, "key": self.keys, "distance": self.distances}

    def __repr__(self) -> str:
        return f"<Additions, {self.guarantee}: {self.added.sum():,} of {len(self):,} added>"
