"""The two pieces of probability behind the guarantees of `cells`."""

from __future__ import annotations

import math

import numpy as np

from ..._common.arrays import Floats

#: The chance that a calibration vouches for a recall that is not reached.
RISK = 0.05
#: The shares of its wealth that each bettor would lose on a recall of zero.
_STAKES = 1 - np.geomspace(0.97, 0.001, 12)


def sphere_quantile(dim: int, probability: float) -> float:
    """A t ≥ 0 such that one coordinate of a uniform unit vector is at most t with `probability`."""
    # The coordinate is sin θ, where θ has a density proportional to cos^(dim − 2) θ.
    angles, step = np.linspace(0, min(math.pi / 2, 12 / math.sqrt(dim)), 20_001, retstep=True)
    scale = math.exp(math.lgamma(dim / 2) - math.lgamma((dim - 1) / 2)) / math.sqrt(math.pi)
    # The density falls, so these sums over left ends exceed the tails.
    tails = scale * step * np.cumsum(np.cos(angles[::-1]) ** (dim - 2))[::-1]
    return math.sin(angles[min(int((tails > 1 - probability).sum()), len(angles) - 1)])


def mean_exceeds(values: Floats, target: float) -> bool:
    """Whether independent `values` from 0 to 1 show that their expectation exceeds `target`.

    Bettors stake a fixed share of their wealth on each value being above the target. If it is not
    so on average, their mean wealth has an expectation of at most 1, and by Markov's inequality
    reaches 1/`RISK` with probability at most `RISK`. This holds for any number of values and any
    distribution, and raising a value never turns the answer to no.
    """
    levels, counts = np.unique(values, return_counts=True)
    log_wealth = np.log1p(np.outer(_STAKES, levels / target - 1)) @ counts
    return bool(np.logaddexp.reduce(log_wealth) >= math.log(len(_STAKES) / RISK))


def mean_reaches(values: Floats, target: float) -> bool:
    """Whether the mean of `values` is at least one standard error above `target`."""
    return bool(values.mean() - values.std() / math.sqrt(len(values)) >= target)
