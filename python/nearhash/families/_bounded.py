"""Families without false negatives: items within a radius always get equal or adjacent values."""

from __future__ import annotations

import abc
import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common import checks
from .._common.arrays import Floats
from .._errors import RowError
from .._inputs.items.vectors import encode_vectors
from .._naming import public
from ._basic import MAX_NUMBERS
from ._family import MAX_FUNCTIONS, Family

#: Cells are this much wider than they would need to be without rounding.
_WIDENING = 1e-6


class Bounded(Family):
    """A function is ⌊⟨v, x⟩ / side⌋, where v is so short that no step of `radius` in ℓp moves x by
    more than a side. Two items *collide* if their values differ by at most 1."""

    _rows: ClassVar[str]

    #: The source of the functions. It gives the same ones in every process of one release.
    seed: int

    def __init__(
        self, dim: int, radius: float, p: float = 2, *, count: int = 1, seed: int | None = None
    ) -> None:
        self._dim = checks.integer("dim", dim, 1, checks.MAX_DIM)
        self._radius = checks.real("radius", radius, "positive", lambda r: 1e-100 <= r <= 1e100)
        self._p = checks.real("p", p, "a number of at least 1", lambda p: p >= 1)
        most = min(MAX_FUNCTIONS, MAX_NUMBERS // 2 // self._dim)
        self.count = checks.integer("count", count, 1, most)
        self.seed = checks.seed(seed)
        self._drawn: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_drawn": None}

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} dim={self._dim}, radius={self._radius}, p={self._p}, "
            f"count={self.count}, seed={self.seed}>"
        )

    def false_positive_bound(self, c: float) -> float:
        """No two items further apart than `c * radius` collide with a higher probability."""
        # An ℓp distance of c is an ℓ2 distance of at least c / shrink.
        shrink = self._dim ** max(0.0, 1 / self._p - 0.5)
        return min(1.0, self._small_ball(2 * self._stretch * shrink / checks.ratio(c)))

    @property
    def _stretch(self) -> float:
        """The largest norm of v that is dual to ℓp."""
        return float(self._dim ** (1 - 1 / self._p))

    @abc.abstractmethod
    def _small_ball(self, bound: float) -> float:
        """No unit vector's product with v is within ±`bound` with a higher probability."""

    def _hash(self, items: Any, count: int) -> NDArray[np.int64]:
        vectors, dim, single = batch = encode_vectors(items)
        assert isinstance(vectors, np.ndarray)
        if self._drawn is None:
            drawn = _core.random_matrix(self._rows, count, self._dim, self.seed)
            self._drawn = drawn.reshape(count, -1).astype(float)
        images = _core.project(batch, self._drawn, checks.threads(None)).reshape(-1, count)
        side = self._radius * self._stretch * (1 + _WIDENING)
        errors = (dim + 8) * 2.0**-52 * np.abs(vectors).sum(axis=1, dtype=float)
        if (far := np.flatnonzero(errors > _WIDENING / 4 * side)).size:
            raise RowError(far[0], "is so far from the origin that rounding would blur the radius")
        values: NDArray[np.int64] = np.floor(images / side).astype(np.int64)
        return values.reshape(count) if single else values

    def _meet(self, ours: NDArray[np.int64], theirs: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray(abs(ours - theirs) <= 1)

    def _probability(self, distance: Floats) -> Floats:
        return np.asarray(distance <= self._radius, float)


def stretch_of(family: Bounded) -> float:
    return family._stretch


@public
class Rademacher(Bounded):
    """ℓp distance for any p ≥ 1, infinity included, without false negatives.

    A function is ⌊⟨v, x⟩ / (radius · dim^(1 − 1/p))⌋, where the coordinates of v are ±1. Items
    within `radius` always collide, which here means values that differ by at most 1. With
    κ = 2·dim^max(1 − 1/p, 1/2) / c, items beyond `c * radius` do so with probability at most
    1 − (1 − √2·κ)² / 2, which is below 1/2 + √2·κ.
    """

    _rows = "rademacher"

    def _small_ball(self, bound: float) -> float:
        return 1 - max(0.0, 1 - math.sqrt(2) * bound) ** 2 / 2


@public
class Cube(Bounded):
    """Like `Rademacher`, with coordinates uniform from −1 to 1. The bound is √2·κ.

    For p < 2 it is the best of the three.
    """

    _rows = "cube"

    def _small_ball(self, bound: float) -> float:
        return math.sqrt(2) * bound


@public
class Sphere(Bounded):
    """Like `Rademacher`, with a uniform unit vector v and a side of radius · dim^max(0, 1/2 − 1/p).

    The bound is 2·dim^(1/2 + |1/2 − 1/p|) / c. For p ≥ 2 it is the best of the three.
    """

    _rows = "sphere"

    @property
    def _stretch(self) -> float:
        return float(self._dim ** max(0.0, 0.5 - 1 / self._p))

    def _small_ball(self, bound: float) -> float:
        return math.sqrt(self._dim) * bound
