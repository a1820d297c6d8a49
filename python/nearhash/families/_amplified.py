"""AND and OR amplification of a family, amplified ones included."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common import checks
from .._common.arrays import Floats
from .._errors import InputError
from .._naming import public
from ._bounded import Bounded
from ._family import MAX_FUNCTIONS, Family


class _Amplified(Family):
    """Each of the family's `count` functions becomes `k` independent ones."""

    def __init__(self, family: Family, k: int) -> None:
        if not isinstance(family, Family):
            raise checks.refuse("family", "a family from nearhash.families", family)
        if isinstance(family, Bounded):
            raise InputError(
                "a family whose adjacent values collide cannot be amplified; "
                "raise its count, or use nearhash.plan.projections"
            )
        self.count = family.count
        self._family = family
        self._k = checks.integer("k", k, 1, MAX_FUNCTIONS)
        self._axes = family._axes + 1

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._family!r}, {self._k})"

    def _hash(self, items: Any, count: int) -> NDArray[np.int64]:
        values = self._family._hash(items, count * self._k)
        axis = values.ndim - 1 - self._family._axes
        return values.reshape(*values.shape[:axis], count, self._k, *values.shape[axis + 1 :])


@public
class And(_Amplified):
    """Items collide if they do under all of `k` functions: with probability p^k.

    The `k` values are hashed into one, which can serve as the key of a bucket, unless `family`
    contains an `Or`. Then they keep an axis of their own.
    """

    def __init__(self, family: Family, k: int) -> None:
        super().__init__(family, k)
        if family._axes == 0:
            self._axes = 0

    def _hash(self, items: Any, count: int) -> NDArray[np.int64]:
        values = super()._hash(items, count)
        if self._axes:
            return values
        return _core.conjoin(values.ravel(), self._k).reshape(values.shape[:-1])

    def _agree(self, equal: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray(self._family._agree(equal).all(axis=-1)) if self._axes else equal

    def _probability(self, distance: Floats) -> Floats:
        return np.asarray(self._family._probability(distance) ** self._k)


@public
class Or(_Amplified):
    """Items collide if they do under any of `k` functions: with probability 1 − (1 − p)^k.

    `hash` gives the `k` values along a further axis, one for each table.
    """

    def _agree(self, equal: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray(self._family._agree(equal).any(axis=-1))

    def _probability(self, distance: Floats) -> Floats:
        return np.asarray(1 - (1 - self._family._probability(distance)) ** self._k)
