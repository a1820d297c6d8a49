"""The family that is learnt from data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common import checks
from .._common.arrays import Floats
from .._errors import InputError
from .._inputs.items import Batch
from .._inputs.items.vectors import encode_vectors
from .._naming import public
from ._family import Family

_MAX_CLUSTERINGS = 1 << 12


@public
class KMeans(Family):
    """ℓ2 distance. A function gives the nearest of `k` centroids that were fitted to `sample`.

    Each function is a clustering of its own. How often two vectors collide depends on the data and
    not on their distance alone, so there is no `collision_probability`.

    >>> family = KMeans([[0, 0], [0, 1], [9, 9], [9, 8]], 2, seed=1)
    >>> sorted(family.centroids[0].round(2).tolist())
    [[0.0, 0.5], [9.0, 8.5]]
    >>> family.collides([1, 1], [[2, 0], [8, 8]]).tolist()
    [[True], [False]]
    """

    #: The source of the clusterings. It gives the same ones on one processor and release.
    seed: int

    def __init__(self, sample: Any, k: int, *, count: int = 1, seed: int | None = None) -> None:
        self.count = checks.integer("count", count, 1, _MAX_CLUSTERINGS)
        self.seed = checks.seed(seed)
        self._k = checks.integer("k", k, 1, 2**32 - 1)
        # Amplifying the family fits more clusterings, so the sample is kept.
        self._sample = np.array(encode_vectors(sample).data, np.float32)
        self._fitted: list[_core.KMeans] = []
        self._clusterings(self.count)

    @property
    def centroids(self) -> NDArray[np.float32]:
        """Those of each function, in shape `(count, k, dim)`."""
        centroids = [clustering.centroids() for clustering in self._clusterings(self.count)]
        return np.reshape(centroids, (self.count, self._k, -1))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_fitted": []}

    def __repr__(self) -> str:
        dim = self._sample.shape[1]
        return f"<KMeans dim={dim}, k={self._k}, count={self.count}, seed={self.seed}>"

    def _clusterings(self, count: int) -> list[_core.KMeans]:
        if count > _MAX_CLUSTERINGS:
            raise InputError(f"{count:,} functions of this family are too many to fit")
        fitted, dim, threads = self._fitted[:count], self._sample.shape[1], checks.threads(None)
        for stream in np.random.SeedSequence(self.seed).spawn(count)[len(fitted) :]:
            seed = int(stream.generate_state(1, np.uint64)[0])
            fitted.append(_core.KMeans(Batch(self._sample, dim), self._k, seed, threads))
        self._fitted = max(self._fitted, fitted, key=len)
        return fitted

    def _hash(self, items: Any, count: int) -> NDArray[np.int64]:
        batch, threads = encode_vectors(items), checks.threads(None)
        columns = [clustering.hash(batch, threads) for clustering in self._clusterings(count)]
        values = np.stack(columns, axis=1).astype(np.int64)
        return values.reshape(count) if batch.single else values

    def _probability(self, distance: Floats) -> Floats:
        raise InputError("k-means has no collision law; count collisions with `collides` instead")
