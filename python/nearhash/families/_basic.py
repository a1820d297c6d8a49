"""The families that the core draws and evaluates."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._common import checks
from .._common.arrays import Floats
from .._errors import InputError, RowError
from .._inputs.items import encode_items
from .._inputs.shingles import Shingles, checked_shingles
from .._naming import public
from ._family import MAX_FUNCTIONS, Family
from ._laws import Law

#: The most random numbers, of four bytes each, that one family may hold.
MAX_NUMBERS = 1 << 29


class Basic(Family):
    """A family that is not amplified."""

    #: The source of the functions. It gives the same ones in every process of one release.
    seed: int
    _shingles: Shingles | None = None

    def __init__(self, law: Law, width: float | None, count: int, seed: int | None) -> None:
        self.count = checks.integer("count", count, 1, MAX_FUNCTIONS)
        self.seed = checks.seed(seed)
        self._law = law
        self._width = width
        self._drawn: dict[int, _core.Functions] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_law": self._law.encode(), "_drawn": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases pickled the law itself.
        law = state["_law"]
        vars(self).update(state, _law=law if isinstance(law, Law) else Law(**law))

    def __repr__(self) -> str:
        fields = {
            **self._law.encode(),
            "width": self._width,
            "count": self.count,
            "seed": self.seed,
        }
        shown = (
            f"{name}={value}"
            for name, value in fields.items()
            if value is not None and name != "name"
        )
        return f"<{type(self).__name__} {', '.join(shown)}>"

    def _probability(self, distance: Floats) -> Floats:
        return np.asarray(self._law.collision(distance, self._width))

    def _check_domain(self, vectors: NDArray[Any]) -> None:
        """Refuses items for which the law is not stated."""

    def _hash(self, items: Any, count: int) -> NDArray[np.int64]:
        law, threads = self._law, checks.threads(None)
        batch = encode_items(
            items, law.distance, dim=lambda: law.dim, shingles=self._shingles, threads=threads
        )
        if count not in self._drawn:
            check_size(law, count)
            description = json.dumps({**law.encode(), "width": self._width})
            self._drawn[count] = _core.Functions(description, count, self.seed)
        values = self._drawn[count].hash(batch, threads).reshape(-1, count)
        if isinstance(batch.data, np.ndarray):
            self._check_domain(batch.data)
        # The cells of a grid have a sign.
        wide = (values if self._width is None else values.view(np.int32)).astype(np.int64)
        return wide.reshape(count) if batch.single else wide


def parameters_of(family: Basic) -> tuple[Law, float | None]:
    """Its law and its width."""
    return family._law, family._width


def check_size(law: Law, count: int) -> None:
    dense = law.name in ("hyperplanes", "stable", "thresholds")
    each = law.dim if dense else {"tabulation_minhash": 1024}.get(law.name)
    if count > MAX_FUNCTIONS or count * (each or law.independence or 1) > MAX_NUMBERS:
        raise InputError(f"{count:,} functions of this family are too many to draw")


def _dim(dim: int) -> int:
    return checks.integer("dim", dim, 1, checks.MAX_DIM)


def _require(inside: NDArray[np.bool_], expected: str) -> None:
    if not inside.all():
        row, column = np.argwhere(~inside)[0]
        raise RowError(row, f"is not {expected} at coordinate {column}")


@public
class BitSampling(Basic):
    """Hamming distance. A function reads one of `dim` bits.

    Codes at distance d collide with probability 1 − d/dim.
    """

    def __init__(self, dim: int, *, count: int = 1, seed: int | None = None) -> None:
        super().__init__(Law("bit_sampling", _dim(dim)), None, count, seed)


@public
class Hyperplanes(Basic):
    """Cosine distance (SimHash). A function gives the side of a random hyperplane.

    Vectors at distance d = 1 − cos θ collide with probability 1 − θ/π.
    """

    def __init__(self, dim: int, *, count: int = 1, seed: int | None = None) -> None:
        super().__init__(Law("hyperplanes", _dim(dim)), None, count, seed)


@public
class Stable(Basic):
    """ℓp distance for 1 ≤ p ≤ 2. A function is ⌊(⟨a, x⟩ + offset) / width⌋.

    The coordinates of a are p-stable: standard Cauchy for p = 1, standard normal for p = 2, and in
    between with characteristic function exp(−|t|^p). With X of that law, vectors at distance d
    collide with probability E max(0, 1 − d·|X|/width).
    """

    def __init__(
        self, dim: int, width: float, p: float, *, count: int = 1, seed: int | None = None
    ) -> None:
        p = checks.real("p", p, "from 1 to 2", lambda p: 1 <= p <= 2)
        law = Law("stable", _dim(dim), p=p)
        super().__init__(law, checks.positive("width", width), count, seed)


@public
class Gaussian(Stable):
    """ℓ2 distance: `Stable` with p = 2.

    With t = width/d, vectors at distance d collide with probability
    1 − 2Φ(−t) − 2(1 − exp(−t²/2)) / (t√(2π)).
    """

    def __init__(self, dim: int, width: float, *, count: int = 1, seed: int | None = None) -> None:
        super().__init__(dim, width, 2, count=count, seed=seed)


@public
class Grid(Basic):
    """ℓ1 distance. A function gives the cell of one coordinate in a randomly shifted grid.

    Vectors at distance d collide with probability at least 1 − d/(dim·width), and exactly that
    while no coordinate differs by more than `width`.
    """

    def __init__(self, dim: int, width: float, *, count: int = 1, seed: int | None = None) -> None:
        super().__init__(Law("grid", _dim(dim)), checks.positive("width", width), count, seed)


@public
class Unary(Basic):
    """ℓ1 distance on integers from 0 to `maximum`. A function reads one bit of their unary code.

    Vectors at distance d collide with probability 1 − d/(dim·maximum).
    """

    def __init__(self, dim: int, maximum: int, *, count: int = 1, seed: int | None = None) -> None:
        self._maximum = checks.integer("maximum", maximum, 1, 2**24)
        super().__init__(Law("unary", _dim(dim), maximum=self._maximum), None, count, seed)

    def _check_domain(self, vectors: NDArray[Any]) -> None:
        nearest = np.clip(np.round(vectors), 0, self._maximum)
        _require(vectors == nearest, f"an integer from 0 to {self._maximum}")


@public
class Thresholds(Basic):
    """ℓ1 distance on the unit cube. A function compares every coordinate with a random threshold.

    Vectors collide with probability Π(1 − |xᵢ − yᵢ|), which at distance d is at least 1 − d.
    """

    def __init__(self, dim: int, *, count: int = 1, seed: int | None = None) -> None:
        super().__init__(Law("thresholds", _dim(dim)), None, count, seed)

    def _check_domain(self, vectors: NDArray[Any]) -> None:
        _require((vectors >= 0) & (vectors <= 1), "from 0 to 1")


@public
class MinHash(Basic):
    """Jaccard distance. A function gives the least hash of a set's tokens; `hash`, its signature.

    Sets at distance d collide with probability 1 − d, up to the bias of the `hashing` scheme:
    `"tabulation"`, or `"polynomial"`, which is `independence`-wise independent (8 unless given).
    Texts become sets by `shingles`.

    >>> family = MinHash(count=512, seed=1)
    >>> left, right = family.hash([range(0, 900), range(100, 1000)])
    >>> round(MinHash.jaccard(left, right), 1)
    0.8
    """

    def __init__(
        self,
        *,
        count: int = 128,
        seed: int | None = None,
        hashing: str = "tabulation",
        independence: int | None = None,
        shingles: Shingles | None = None,
    ) -> None:
        if checks.one_of("hashing", hashing, ("tabulation", "polynomial")) == "polynomial":
            k = 8 if independence is None else independence
            independence = checks.integer("independence", k, 2, 64)
        elif independence is not None:
            raise InputError("independence applies only to hashing='polynomial'")
        super().__init__(Law(f"{hashing}_minhash", independence=independence), None, count, seed)
        self._shingles = checked_shingles(shingles)

    @staticmethod
    def jaccard(left: ArrayLike, right: ArrayLike) -> Any:
        """Estimate Jaccard similarity from two signatures of one `MinHash`, or rows of them."""
        ours, theirs = np.asarray(left), np.asarray(right)
        if ours.ndim == 0 or ours.shape[-1:] != theirs.shape[-1:] or ours.shape[-1] == 0:
            raise InputError(f"signatures of shapes {ours.shape} and {theirs.shape} do not match")
        estimate = np.mean(ours == theirs, axis=-1)
        return estimate if estimate.ndim else float(estimate)
