"""Johnson-Lindenstrauss maps: fewer dimensions, and nearly the same Euclidean distances.

>>> points = np.random.default_rng(0).random((100, 5000))
>>> k = dimension(n=100, eps=0.4, delta=0.01)
>>> shrink = gaussian(5000, k, seed=1)
>>> shrink.transform(points).shape, shrink.distortion(points).eps < 0.4
((100, 691), True)
"""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._common import checks
from ._errors import InputError
from ._files import matrices
from ._inputs.items.vectors import encode_vectors

__all__ = ["Distortion", "Map", "blocks", "dimension", "gaussian", "load", "signs", "subspace"]

_MOST_NUMBERS = 1 << 29
#: Numbers in the differences that are held at once.
_CHUNK = 1 << 21


def dimension(n: int, eps: float, delta: float = 0.05) -> int:
    """The k with which a map keeps all squared distances among `n` points within a factor of
    1 ± `eps`, with probability 1 − `delta`.

    Each tail of a χ² variable has probability below exp(−ε²k/8), so over all pairs
    k = ⌈8·ln(n(n − 1)/δ) / ε²⌉. This holds for `gaussian`, `signs` and `subspace` alike.
    """
    n = checks.integer("n", n, 2)
    eps = checks.real("eps", eps, "between 0 and 1", lambda eps: 1e-100 < eps < 1)
    delta = checks.real("delta", delta, "between 0 and 1", lambda delta: 0 < delta < 1)
    return math.ceil(8 * (math.log(n * (n - 1)) - math.log(delta)) / eps**2)


@dataclass(frozen=True)
class Distortion:
    """The ratios of squared distances after a map to those before it.

    Attributes:
        pairs: How many pairs of different points were measured.
        is_complete: Whether those are all.
    """

    pairs: int
    is_complete: bool
    least: float
    mean: float
    most: float

    @property
    def eps(self) -> float:
        """The largest deviation of a ratio from 1."""
        return max(1 - self.least, self.most - 1)

    def __str__(self) -> str:
        which = f"all {self.pairs:,}" if self.is_complete else f"{self.pairs:,} random"
        return (
            f"squared distances of {which} pairs changed by factors from {self.least:.3f} to "
            f"{self.most:.3f}, {self.mean:.3f} on average: eps {self.eps:.3f}"
        )


class Map:
    """A linear map, made by `gaussian`, `signs`, `subspace`, `blocks` or `load`."""

    def __init__(self, matrix: NDArray[np.float32]) -> None:
        self._matrix = matrix

    @property
    def matrix(self) -> NDArray[np.float32]:
        """Read-only, of shape `(k, dim)`, or `(blocks, k, dim)`."""
        view = self._matrix.view()
        view.flags.writeable = False
        return view

    def __repr__(self) -> str:
        *image, dim = self._matrix.shape
        return f"<nearhash.reduce.Map from {dim} to {' × '.join(map(str, image))} dimensions>"

    def transform(self, items: Any, *, threads: int | None = None) -> NDArray[np.float32]:
        """The image of one vector, or of each row of a batch, in single precision."""
        batch = encode_vectors(items)
        *shape, width = self._matrix.shape
        flat = _core.project(batch, self._matrix.reshape(-1, width), checks.threads(threads))
        return flat.reshape(shape if batch.single else [len(batch.data), *shape])

    def distortion(self, items: Any, *, max_pairs: int = 100_000) -> Distortion:
        """What the map does to the pairs of a batch: all, or if they are more, `max_pairs` of them.

        For `blocks`, a pair counts with the block that brings it nearest.
        """
        most = checks.integer("max_pairs", max_pairs)
        points: Any = encode_vectors(items).data
        count, k = len(points), self._matrix.shape[-2]
        images = self.transform(points).reshape(count, math.prod(self._matrix.shape[:-2]), k)
        if is_complete := count * (count - 1) // 2 <= most:
            left, right = np.triu_indices(count, 1)
        else:
            left, right = np.random.default_rng(0).integers([[count], [count - 1]], size=(2, most))
            right += right >= left
        ratios, step = [np.empty(0)], max(1, _CHUNK // (self._matrix.shape[-1] + images[:1].size))
        for start in range(0, len(left), step):
            a, b = left[start : start + step], right[start : start + step]
            before = np.square(points[a].astype(float) - points[b]).sum(axis=1)
            after = np.square(images[a].astype(float) - images[b]).sum(axis=2).min(axis=1)
            ratios.append(after[before > 0] / before[before > 0])
        if (found := np.concatenate(ratios)).size == 0:
            raise InputError("items must hold at least two different vectors")
        extremes = float(found.min()), float(found.mean()), float(found.max())
        return Distortion(found.size, is_complete, *extremes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the matrix to the file `path` in NumPy's format, whole or not at all."""
        checks.local(path)
        matrices.write_array(Path(path), self._matrix)


def load(path: str | os.PathLike[str]) -> Map:
    """The map that was saved in the file `path`."""
    checks.local(path)
    try:
        stored = matrices.map_array(path)
    except matrices.BAD_HEADER as error:
        raise InputError(f"{os.fspath(path)!r} is not a saved map: {error}") from None
    is_matrix = stored.dtype == np.float32 and stored.ndim in (2, 3) and stored.size > 0
    if not (is_matrix and np.isfinite(matrix := np.array(stored, order="C")).all()):
        raise InputError(
            f"{os.fspath(path)!r} is not a saved map: it holds no finite float32 matrix"
        )
    return Map(matrix)


def gaussian(dim: int, k: int, *, seed: int | None = None) -> Map:
    """From `dim` to `k` dimensions, by independent normal entries of variance 1/k."""
    return Map(_drawn("gaussian", k, dim, seed) / np.float32(math.sqrt(k)))


def signs(dim: int, k: int, *, seed: int | None = None) -> Map:
    """From `dim` to `k` dimensions, by independent entries of ±1/√k."""
    return Map(_drawn("rademacher", k, dim, seed) / np.float32(math.sqrt(k)))


def subspace(dim: int, k: int, *, seed: int | None = None) -> Map:
    """The projection on a uniformly random subspace of `k` dimensions, times √(dim/k)."""
    k = checks.integer("k", k, 1, checks.integer("dim", dim))
    return Map(_drawn("orthonormal", k, dim, seed) * np.float32(math.sqrt(dim / k)))


def blocks(dim: int, k: int, *, seed: int | None = None) -> Map:
    """A random rotation, cut into ⌈dim/k⌉ blocks of `k` dimensions and scaled by the root of that.

    Each block keeps squared lengths on average, and for every vector some block does not stretch
    it, rounding aside. So neighbours stay neighbours in at least one.
    """
    k = checks.integer("k", k, 1, checks.integer("dim", dim))
    count = -(-dim // k)
    rows = _drawn("orthonormal", count * k, dim, seed) * np.float32(math.sqrt(count))
    return Map(rows.reshape(count, k, dim))


def _drawn(rows: str, k: int, dim: int, seed: int | None) -> NDArray[np.float32]:
    dim, k = checks.integer("dim", dim, 1, checks.MAX_DIM), checks.integer("k", k)
    if k * dim > _MOST_NUMBERS:
        raise InputError(
            f"the matrix would have {k * dim:,} numbers; the limit is {_MOST_NUMBERS:,}"
        )
    return _core.random_matrix(rows, k, dim, checks.seed(seed)).reshape(k, dim)
