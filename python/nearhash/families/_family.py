"""What all families have in common."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._common.arrays import Floats, checked_distances
from .._errors import InputError
from .._naming import public

MAX_FUNCTIONS = 1 << 24


@public
class Family(abc.ABC):
    """`count` independent functions from a family of hash functions."""

    #: How many functions there are.
    count: int

    def hash(self, items: Any) -> NDArray[np.int64]:
        """The value of each function: shape `(count,)` for one item, `(n, count)` for a batch.

        Items take the forms that an index of the family's metric takes. Each `Or` in the family
        adds a last axis.
        """
        return self._hash(items, self.count)

    def collides(self, left: Any, right: Any) -> NDArray[np.bool_]:
        """Whether each function maps `left` and `right` together. Batches are compared by row."""
        ours, theirs = self.hash(left), self.hash(right)
        if ours.ndim == theirs.ndim and len(ours) != len(theirs):
            raise InputError(f"left has {len(ours)} rows, but right has {len(theirs)}")
        return self._agree(self._meet(ours, theirs))

    def collision_probability(self, distance: ArrayLike) -> Any:
        """The probability that one function maps two items at `distance` together.

        It is a `float` for a number and an array for an array.
        """
        probability = self._probability(checked_distances(distance))
        return probability if probability.ndim else float(probability)

    @abc.abstractmethod
    def _hash(self, items: Any, count: int) -> NDArray[np.int64]:
        """`hash` with another number of functions."""

    @abc.abstractmethod
    def _probability(self, distance: Floats) -> Floats: ...

    #: Axes that one function's value has.
    _axes = 0

    def _meet(self, ours: NDArray[np.int64], theirs: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether values count as the same."""
        return np.asarray(ours == theirs)

    def _agree(self, equal: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Reduces the axes of one function's value to whether it collides."""
        return equal
