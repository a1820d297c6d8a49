"""A sample of vectors as exact search sees it: in ℓ2, and on its principal axes."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats
from ..._inputs.settings import Settings
from . import cost_model

_QUERIES = 32


def sample_rows(dim: int) -> int:
    """How many rows a sample should have."""
    return min(1024, max(8, (1 << 22) // dim))


class Geometry:
    def __init__(
        self, settings: Settings, size: cost_model.DataSize, vectors: NDArray[Any]
    ) -> None:
        self.settings, self.size = settings, size
        # Copies are answers, which no plan can spare a query.
        points = np.array(list({row.tobytes(): row for row in vectors}.values()), float)
        if settings.metric == "cosine":
            points /= np.linalg.norm(points, axis=1, keepdims=True)
        self.points: Floats = points - np.median(points, axis=0)
        self.dim = self.points.shape[1]
        self.queries = min(_QUERIES, len(points) // 2)

    @functools.cached_property
    def principal(self) -> tuple[Floats, Floats]:
        """The variances along the principal axes from the largest down, and the points on them."""
        points = self.points
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        # An outlier must not claim an axis.
        tame = points / np.maximum(lengths, max(2 * float(np.median(lengths)), 1e-150))
        tame -= tame.mean(axis=0)
        if self.dim <= len(points):
            variances, axes = np.linalg.eigh(tame.T @ tame)
        else:
            variances, weights = np.linalg.eigh(tame @ tame.T)
            axes = tame.T @ weights / np.sqrt(np.maximum(variances, 1e-9))
        return variances[::-1].clip(1e-30), points @ axes[:, ::-1]

    def distances(self, points: Floats) -> Floats:
        """From the first points to the others."""
        queries, others = points[: self.queries], points[self.queries :]
        squares = (queries**2).sum(axis=1)[:, None] + (others**2).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(squares - 2 * queries @ others.T, 0)))


def chord(settings: Settings, radius: float) -> float:
    """The radius, and under cosine the Euclidean one between unit vectors."""
    return math.sqrt(2 * radius) if settings.metric == "cosine" else radius


def to_l2(settings: Settings, dim: int) -> float:
    """No ℓ2 norm exceeds this multiple of the metric's norm."""
    return float(dim ** max(0.0, 0.5 - 1 / (settings.norm or 2)))
