"""A table's key, and the law of how the keys of two items differ.

A key is a sequence of independent digits. A hashed digit of b bits and g draws is equal for two
items with probability p^g, and otherwise differs in each bit with probability one half. So the
number of differing bits is a sum of independent terms, which grow stochastically with distance.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Floats
from ...families._laws import Law
from .._shared.ladder import Rung

#: No rung lets more bits differ.
MAX_SLACK = 32


@dataclass(frozen=True)
class Digit:
    bits: int
    draws: int
    width: float | None = None
    #: Whether it is one draw of one bit, not hashed.
    raw: bool = False


RAW = Digit(1, 1, raw=True)


@dataclass(frozen=True)
class TableKey:
    family: Law
    digits: tuple[Digit, ...]

    @property
    def draws(self) -> int:
        return sum(digit.draws for digit in self.digits)

    @functools.cached_property
    def ends(self) -> list[int]:
        """The length in bits of each prefix of digits, from the empty one on."""
        return [0, *np.cumsum([digit.bits for digit in self.digits]).tolist()]

    def differences(self, distances: Floats) -> list[Floats]:
        """For each digit, the probability at `[k, i]` that k bits differ at `distances[i]`."""

        @functools.cache
        def of(digit: Digit) -> Floats:
            same = self.family.collision(distances, digit.width) ** digit.draws
            if digit.raw:
                return np.stack([same, 1 - same])
            chances = [math.comb(digit.bits, k) / 2**digit.bits for k in range(digit.bits + 1)]
            table = np.outer(chances, 1 - same)
            table[0] += same
            return table

        return [of(digit) for digit in self.digits]

    def passing(self, differences: list[Floats], window: int) -> Floats:
        """At `[m, s, i]`, the probability that in one table the first m digits are equal and at
        most s bits differ in the first `window` digits, at the i-th distance of `differences`."""
        at_most = np.ones((window + 1, MAX_SLACK + 1, differences[0].shape[1]))
        for m in reversed(range(window)):
            np.multiply(differences[m][0], at_most[m + 1], out=at_most[m])
            for k, chance in enumerate(differences[m][1:], 1):
                at_most[m, k:] += chance * at_most[m + 1, :-k]
        at_most[1:] *= np.cumprod([digit[0] for digit in differences[:window]], axis=0)[:, None]
        return at_most

    def recall(self, tables: int, rungs: Sequence[Rung], distances: Floats) -> Floats:
        """The probability that each rung finds an item at the distance that stands with it."""
        in_one_table = np.ones(len(rungs))
        for window in {rung.window for rung in rungs}:
            chosen = [i for i, rung in enumerate(rungs) if rung.window == window]
            if window > 0:
                passing = self.passing(self.differences(distances[chosen]), self.ends.index(window))
                depths = [self.ends.index(rungs[i].depth) for i in chosen]
                slacks = [rungs[i].slack for i in chosen]
                in_one_table[chosen] = passing[depths, slacks, np.arange(len(chosen))]
        return in_any(tables, in_one_table)

    def ladder(
        self, tables: int, rungs: Sequence[Rung], recall: float, radius: float | None
    ) -> list[Rung]:
        """`rungs`, each with the largest radius at which it has `recall`, by growing radius.

        A radius errs low by up to 0.1%, but a rung that covers `radius` is known to.
        """

        def holds(distances: Floats) -> np.ndarray:
            return self.recall(tables, rungs, distances) >= recall

        unit = self.digits[0].width or (self.family.dim or 1)
        low, high = np.full(len(rungs), -50.0), np.full(len(rungs), 20.0)
        for _ in range(17):
            middle = (low + high) / 2
            good = holds(unit * np.exp(middle))
            low, high = np.where(good, middle, low), np.where(good, high, middle)
        radii = np.where(low > -50, unit * np.exp(low), 0.0)
        # The second is what a threshold gives for the same radius.
        for own in () if radius is None else (radius, radius + 2**-50):
            radii = np.where(holds(np.full(len(rungs), own)), np.maximum(radii, own), radii)
        if self.family.distance == "hamming":
            radii = np.floor(radii)
        ladder: list[Rung] = []
        # Rungs come cheapest first, so one that reaches no further than an earlier one is useless.
        for rung, reach in zip(rungs, radii.tolist(), strict=True):
            if not ladder or reach > ladder[-1].radius:
                ladder.append(dataclasses.replace(rung, radius=reach))
        return ladder


def in_any(tables: int, in_one_table: Floats) -> Floats:
    """Tables share no draws, so they miss independently."""
    with np.errstate(divide="ignore"):
        found: Floats = -np.expm1(tables * np.log1p(-np.minimum(in_one_table, 1)))
    return found
