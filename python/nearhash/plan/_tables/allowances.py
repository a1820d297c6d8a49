"""What tables must allow for beyond their radius and recall: rounding, and an unlucky seed."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._inputs.items import Batch
from ...families._laws import Law

#: So many rows place the origin of projections.
CENTRE_ROWS = 255
#: An unlucky seed is so many standard deviations below the mean,
_UNLUCKY = 3
#: and may find this much less than the recall.
_SHORTFALL = 0.025


def rounded_radius(family: Law, vectors: NDArray[Any], radius: float, headroom: float) -> float:
    """What a rung must cover to serve `radius` for nearly all `vectors`, were their projections
    rounded `headroom` times as badly as they can be."""
    digit = {"bits": 1, "draws": 1, "width": 1, "raw": False}
    plan = {"family": family.encode(), "tables": 1, "digits": [digit], "recall": 0, "ladder": []}
    dim = vectors.shape[1]
    hasher = _core.Hasher(json.dumps(plan), 0, Batch(vectors[:CENTRE_ROWS], dim))
    radii = hasher.widened_radii(Batch(vectors, dim), radius)
    return radius + headroom * max(0, float(np.quantile(radii, 0.99, method="lower")) - radius)


def planned_recall(family: Law, radius: float, tables: int, recall: float) -> float:
    """The mean recall over the seeds at which even an unlucky one comes close to `recall`.

    All queries meet the same draws, so a table that was drawn badly is bad for all of them. Each
    table adds an independent term to −log(miss), and their sum is taken to have a gamma law, whose
    quantile is that of Wilson and Hilferty.
    """
    variance = _unevenness(family, radius) ** 2 / tables
    share = max(1 - variance / 9 - _UNLUCKY * math.sqrt(variance) / 3, 0.1) ** 3
    return min(max(recall, 1 - min(1, 1 - recall + _SHORTFALL) ** (1 / share)), 1 - 1e-12)


def _unevenness(family: Law, radius: float) -> float:
    """The standard deviation of one table's term over its mean. These formulas lie at the upper end
    of what 40 seeds showed for neighbours in random directions, from 2 to 256 dimensions."""
    if family.distance == "jaccard":
        return 0
    if family.distance == "hamming":
        # With few ways to differ, each that the tables miss is a large share of them.
        ways = math.comb((family.dim or 1) + 2, min(int(radius), 3))
        return 0.2 + 5 / math.sqrt(ways) if radius >= 1 else 0
    # Heavy tails make some directions far longer than others.
    return 0.2 if family.p is None else 0.3 + 0.6 * (2 - family.p)
