"""Arrays of distances and of probabilities."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks

Floats: TypeAlias = NDArray[np.float64]


def checked_distances(distance: ArrayLike) -> Floats:
    array = np.asarray(distance)
    if array.dtype.kind not in "iuf" or not (array >= 0).all():
        raise checks.refuse("distance", "a number of at least 0, or an array of them", distance)
    return array.astype(np.float64)
