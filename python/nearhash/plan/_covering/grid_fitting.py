"""Chooses a grid for vectors, by its cost on a sample."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._common.arrays import Floats
from .._shared import cost_model
from .._shared.geometry import Geometry, chord, to_l2
from .grid import cells_met, grid_cover
from .plan import CoveringSpec

#: The core tests so few keys one by one.
_LEAF = 48


def fit_grid(geometry: Geometry) -> tuple[float, CoveringSpec]:
    """The cost of a query under the cheapest grid, and its plan."""
    radius = chord(geometry.settings, geometry.settings.radius or 0)
    unit = min(max(radius, 1e-6 * float(abs(geometry.points).mean()), 1e-90), 1e90)
    options = []
    for source, images, stretch, is_ball in _maps(geometry):
        for width in sorted({min(width, geometry.dim) for width in (4, 8, 16)}):
            for factor in (0.5, 1, 2, 4, 16):
                side = factor * stretch * unit
                cover = grid_cover(source(width), (1, 1, width), stretch, side, is_ball)
                cost = _grid_cost(
                    geometry, images[:, :width] / side, min(radius, unit) / unit / factor, cover
                )
                options.append((cost, cover))
    cost, cover = min(options, key=lambda option: option[0])
    kind = "principal axes" if cover["map"]["kind"] == "principal" else "coordinates"
    return cost, CoveringSpec.fitted(
        geometry.settings,
        geometry.size,
        cost,
        cost_model.CELL_TEST,
        tables=1,
        cover=cover,
        title=f"a grid on {cover['width']} {kind}",
        postings=1,
    )


def _maps(geometry: Geometry) -> Iterator[tuple[Any, Floats, float, bool]]:
    """Each map's description for a width, its images, its stretch, and whether it has balls.

    The principal axes and single coordinates are bounded as random maps are, and on real data they
    leave far fewer candidates.
    """
    order = np.argsort(-abs(geometry.points).mean(axis=0), kind="stable")
    yield (
        lambda width: {"kind": "coordinates", "positions": order[:width].tolist()},
        geometry.points[:, order[:16]],
        1.0,
        (geometry.settings.norm or 2) <= 2,
    )
    if len(geometry.points) > 16:
        stretch = to_l2(geometry.settings, geometry.dim)
        yield lambda _: {"kind": "principal"}, geometry.principal[1], stretch, True


def _grid_cost(geometry: Geometry, positions: Floats, reach: float, cover: dict[str, Any]) -> float:
    """Follows the core's walk. `positions` and `reach` are in cells."""
    period, rows = 2.0 ** cover["bits"], geometry.size.rows
    queries = (positions[: geometry.queries] % period).T[:, :, None]
    middles = (np.floor(positions[geometry.queries :]) % period + 0.5).T[:, None]
    cost, left, is_walking = 0.3 * cover["width"] * geometry.dim, float(rows), True
    spent = np.zeros((geometry.queries, middles.shape[2]))
    for level in range(cover["width"]):
        apart = abs(queries[level] - middles[level])
        gaps = np.maximum(np.minimum(apart, period - apart) - 0.5, 0) ** 2
        spent = spent + gaps if cover["is_ball"] else np.maximum(spent, gaps)
        nodes = cells_met(level + 1, reach, cover["is_ball"])
        cost += is_walking * 2 * cost_model.FIND * min(nodes, left / _LEAF)
        left = rows * (np.count_nonzero(spent <= reach**2) + 0.5) / (spent.size + 1)
        if is_walking and (left <= _LEAF * nodes or level + 1 == cover["width"]):
            cost, is_walking = cost + cost_model.CELL_TEST * left, False
    return float(cost + cost_model.of(geometry.settings, geometry.size).candidate * left)
