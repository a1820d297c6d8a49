"""What a sample of vectors says about exact search: how much its principal axes hold, and what a
query would cost on a grid and on cells."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._laws import Floats
from .._settings import Settings
from . import _costs, _grids
from ._cells import Cells
from ._covering import Covering

_QUERIES = 32
_MOST_AXES = 512
#: Shadows get the axes that hold this share of the variance,
_WANTED_SHARE = 0.85
#: or unless exact search is the default, those that add a twelfth to a row, if they hold this much.
_USEFUL_SHARE = 0.65
#: The core tests so few keys one by one.
_LEAF = 48


def rows(dim: int) -> int:
    """How many rows a sample should have."""
    return min(1024, max(8, (1 << 22) // dim))


class Geometry:
    def __init__(self, settings: Settings, shape: _costs.Shape, vectors: NDArray[Any]) -> None:
        self._settings, self._shape = settings, shape
        self._costs = _costs.of(settings, shape)
        # Copies are answers, which no plan can spare a query.
        points = np.array(list({row.tobytes(): row for row in vectors}.values()), float)
        if settings.metric == "cosine":
            points /= np.linalg.norm(points, axis=1, keepdims=True)
        self._points: Floats = points - np.median(points, axis=0)
        self._dim = self._points.shape[1]
        self._queries = min(_QUERIES, len(points) // 2)

    @functools.cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        """The variances along the principal axes from the largest down, and the points on them."""
        points = self._points
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        # An outlier must not claim an axis.
        tame = points / np.maximum(lengths, max(2 * float(np.median(lengths)), 1e-150))
        tame -= tame.mean(axis=0)
        if self._dim <= len(points):
            variances, axes = np.linalg.eigh(tame.T @ tame)
        else:
            variances, weights = np.linalg.eigh(tame @ tame.T)
            axes = tame.T @ weights / np.sqrt(np.maximum(variances, 1e-9))
        return variances[::-1].clip(1e-30), points @ axes[:, ::-1]

    def axes(self) -> int:
        """On how many principal axes cells should keep a shadow of each row."""
        variances = self._principal[0]
        shares = variances.cumsum() / variances.sum()
        wanted = 8 * (int(np.searchsorted(shares, _WANTED_SHARE)) // 8 + 1)
        if self._settings.recall == 1:
            return min(wanted, self._dim, _MOST_AXES)
        axes = min(wanted, self._dim // 32 * 8, _MOST_AXES)
        return axes if axes and shares[min(axes, len(shares)) - 1] >= _USEFUL_SHARE else 0

    def cells_cost(self, cells: Cells, radius: float) -> float:
        """That of an exact query for `radius`."""
        reach = _grids.to_l2(self._settings, self._dim) * _grids.chord(self._settings, radius)
        if self._queries == 0:
            return cells._exact_cost(0, 0)
        # Some of the other points stand for centroids.
        apart = self._distances(self._points)
        own = apart[:, : cells.buckets].min(axis=1, keepdims=True)
        is_read = apart**2 - own**2 <= 2 * apart * reach
        is_verified = self._distances(self._principal[1][:, : cells._axes]) <= reach
        return cells._exact_cost(float(is_read.mean()), float((is_read & is_verified).mean()))

    def grid(self) -> tuple[float, Covering]:
        """The cost of a query under the cheapest grid, and its plan."""
        radius = _grids.chord(self._settings, self._settings.radius or 0)
        unit = min(max(radius, 1e-6 * float(abs(self._points).mean()), 1e-90), 1e90)
        options = []
        for source, images, stretch, is_ball in self._maps():
            for width in sorted({min(width, self._dim) for width in (4, 8, 16)}):
                for factor in (0.5, 1, 2, 4, 16):
                    side = factor * stretch * unit
                    cover = _grids.cover(source(width), (1, 1, width), stretch, side, is_ball)
                    cost = self._grid_cost(
                        images[:, :width] / side, min(radius, unit) / unit / factor, cover
                    )
                    options.append((cost, cover))
        cost, cover = min(options, key=lambda option: option[0])
        kind = "principal axes" if cover["map"]["kind"] == "principal" else "coordinates"
        return cost, Covering._fitted(
            self._settings,
            self._shape,
            cost,
            _costs.CELL_TEST,
            tables=1,
            _cover=cover,
            _title=f"a grid on {cover['width']} {kind}",
            _postings=1,
        )

    def _maps(self) -> Iterator[tuple[Any, Floats, float, bool]]:
        """Each map's description for a width, its images, its stretch, and whether it has balls."""
        order = np.argsort(-abs(self._points).mean(axis=0), kind="stable")
        yield (
            lambda width: {"kind": "coordinates", "positions": order[:width].tolist()},
            self._points[:, order[:16]],
            1.0,
            (self._settings.norm or 2) <= 2,
        )
        if len(self._points) > 16:
            stretch = _grids.to_l2(self._settings, self._dim)
            yield lambda _: {"kind": "principal"}, self._principal[1], stretch, True

    def _grid_cost(self, positions: Floats, reach: float, cover: dict[str, Any]) -> float:
        """Follows the core's walk. `positions` and `reach` are in cells."""
        period, rows = 2.0 ** cover["bits"], self._shape.rows
        queries = (positions[: self._queries] % period).T[:, :, None]
        middles = (np.floor(positions[self._queries :]) % period + 0.5).T[:, None]
        cost, left, is_walking = 0.3 * cover["width"] * self._dim, float(rows), True
        spent = np.zeros((self._queries, middles.shape[2]))
        for level in range(cover["width"]):
            apart = abs(queries[level] - middles[level])
            gaps = np.maximum(np.minimum(apart, period - apart) - 0.5, 0) ** 2
            spent = spent + gaps if cover["is_ball"] else np.maximum(spent, gaps)
            nodes = _grids.cells_met(level + 1, reach, cover["is_ball"])
            cost += is_walking * 2 * _costs.FIND * min(nodes, left / _LEAF)
            left = rows * (np.count_nonzero(spent <= reach**2) + 0.5) / (spent.size + 1)
            if is_walking and (left <= _LEAF * nodes or level + 1 == cover["width"]):
                cost, is_walking = cost + _costs.CELL_TEST * left, False
        return float(cost + self._costs.candidate * left)

    def _distances(self, points: Floats) -> Floats:
        """From the first points to the others."""
        queries, others = points[: self._queries], points[self._queries :]
        squares = (queries**2).sum(axis=1)[:, None] + (others**2).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(squares - 2 * queries @ others.T, 0)))
