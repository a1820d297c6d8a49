"""A grid on the image of a bounded linear map."""

from __future__ import annotations

import math
from typing import Any


def grid_cover(
    source: dict[str, Any], shape: tuple[int, int, int], stretch: float, side: float, is_ball: bool
) -> dict[str, Any]:
    """A grid as the core reads it. `shape` is its stages, blocks and width."""
    return {
        "name": "grid",
        "map": source,
        **dict(zip(("stages", "blocks", "width"), shape, strict=True)),
        "is_ball": is_ball,
        "stretch": stretch,
        "side": side,
        "bits": digit_bits(shape[0] * shape[2]),
        "eager": None,
    }


def cells_met(k: int, reach: float, is_ball: bool) -> float:
    """The mean number of unit cells that a ball or a cube of radius `reach` meets in k dimensions:
    the volume of its sum with a cell, by Steiner's formula."""
    if not is_ball:
        return (2 * reach + 1) ** k
    volumes = ((math.sqrt(math.pi) * reach) ** j / math.gamma(j / 2 + 1) for j in range(k + 1))
    return math.fsum(math.comb(k, j) * volume for j, volume in enumerate(volumes))


def digit_bits(digits: int) -> int:
    return min(32, 64 // digits)
