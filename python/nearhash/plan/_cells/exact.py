"""Cells for exact search: how many principal axes they keep, and what a query costs."""

from __future__ import annotations

import numpy as np

from .._shared.geometry import Geometry, chord, to_l2
from .plan import CellsSpec

_MOST_AXES = 512
#: Projections get the axes that hold this share of the variance,
_WANTED_SHARE = 0.85
#: or unless exact search is the default, those that add a twelfth to a row, if they hold this much.
_USEFUL_SHARE = 0.65


def choose_axes(geometry: Geometry) -> int:
    """On how many principal axes cells should keep a projection of each row.

    Only exact search reads them, so an index whose recall is below 1 gives them little space.
    """
    variances = geometry.principal[0]
    shares = variances.cumsum() / variances.sum()
    wanted = 8 * (int(np.searchsorted(shares, _WANTED_SHARE)) // 8 + 1)
    if geometry.settings.recall == 1:
        return min(wanted, geometry.dim, _MOST_AXES)
    axes = min(wanted, geometry.dim // 32 * 8, _MOST_AXES)
    return axes if axes and shares[min(axes, len(shares)) - 1] >= _USEFUL_SHARE else 0


def exact_query_cost(geometry: Geometry, cells: CellsSpec, radius: float) -> float:
    """That of one for `radius`."""
    reach = to_l2(geometry.settings, geometry.dim) * chord(geometry.settings, radius)
    if geometry.queries == 0:
        return cells.exact_cost(0, 0)
    # Some of the other points stand for centroids.
    apart = geometry.distances(geometry.points)
    own = apart[:, : cells.buckets].min(axis=1, keepdims=True)
    is_read = apart**2 - own**2 <= 2 * apart * reach
    is_verified = geometry.distances(geometry.principal[1][:, : cells.axes]) <= reach
    return cells.exact_cost(float(is_read.mean()), float((is_read & is_verified).mean()))
