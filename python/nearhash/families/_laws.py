"""The probability that one draw of a family gives two items at some distance the same value."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Floats

_erf = np.vectorize(math.erf, otypes=[float])


@dataclass(frozen=True)
class Law:
    """A family under the core's name for it, with all its parameters but the width."""

    name: str
    dim: int | None = None
    p: float | None = None
    maximum: int | None = None
    independence: int | None = None

    @property
    def distance(self) -> str:
        """The metric, as `Settings.distance` spells it."""
        if self.name.endswith("minhash"):
            return "jaccard"
        named = {"bit_sampling": "hamming", "hyperplanes": "cosine"}
        return named.get(self.name, f"l{self.p or 1:.17g}")

    @property
    def is_binary(self) -> bool:
        """Whether a draw gives one bit."""
        return self.name in ("bit_sampling", "hyperplanes", "unary")

    def encode(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        return {name: value for name, value in fields.items() if value is not None}

    def collision(self, distance: Floats, width: Floats | float | None = None) -> Floats:
        """It never grows with the distance. For `grid` and `thresholds` it is a lower bound."""
        if self.name == "hyperplanes":
            # The angle is arccos(1 − d), in a form that is accurate for small d.
            return np.asarray(1 - 2 * np.arcsin(np.sqrt(np.minimum(distance, 2) / 2)) / np.pi)
        with np.errstate(over="ignore"):
            relative = distance / (1.0 if width is None else width)
        if self.p is not None:
            return _stable(self.p, np.clip(relative, 1e-100, 1e100))
        reach = 1 if self.name == "thresholds" else (self.dim or 1) * (self.maximum or 1)
        return np.maximum(0.0, 1 - relative / reach)

    def most_collision(self, distance: float, width: float | None) -> float:
        """No two items that are at least so far apart collide with a higher probability."""
        dim = self.dim or 1
        if self.name == "thresholds":
            # A product of factors with a given sum is largest if they are equal.
            return float(max(0.0, 1 - distance / dim) ** dim)
        if self.name == "grid":
            # One coordinate may hold all of the distance.
            distance = min(distance, width or 1)
        return float(self.collision(np.array(distance), width))


def _stable(p: float, relative: Floats) -> Floats:
    """E max(0, 1 − |X|·relative) for a p-stable X, where `relative` is distance over width."""
    t = 1 / relative
    if p == 2:
        probability = _erf(t / math.sqrt(2)) + math.sqrt(2 / math.pi) * np.expm1(-t * t / 2) / t
    elif p == 1:
        probability = (2 * np.arctan(t) - np.log1p(t * t) / t) / math.pi
    else:
        knots, odds = _stable_table(p)
        # Beyond the table the odds are proportional to t.
        inside = np.clip(np.log(t), knots[0], knots[-1])
        probability = 1 / (1 + np.exp(inside - np.log(t) - np.interp(inside, knots, odds)))
    return np.asarray(probability)


@functools.lru_cache(maxsize=16)
def _stable_table(p: float) -> tuple[Floats, Floats]:
    """The log-odds of a collision against log t, where t is width over distance.

    By Parseval's identity the probability is (2/π) ∫ exp(−(s/t)^p)·(1 − cos s)/s² ds over s > 0.
    Turning the path by an angle into the complex plane damps the oscillation and adds that angle,
    from the pole at 0. In log s the trapezoid rule then converges geometrically.
    """
    step, angle = 0.1, math.pi / (4 * p)
    knots = np.linspace(-12, 12, 2401)
    s = np.exp(np.arange(-42, 16, step) + 1j * angle)
    damping = np.exp(-np.outer(np.exp(-p * knots), s**p))
    probability = 2 / math.pi * (angle + step * (damping @ (-np.expm1(1j * s) / s)).real)
    return knots, np.log(probability / (1 - probability))
