"""Chooses the parts and the strength of covering masks for bit codes, by their cost on a sample."""

from __future__ import annotations

import collections
import math

import numpy as np

from ..._common.arrays import Floats
from ..._inputs.settings import Settings
from .._shared import cost_model
from .._shared.sample import Sample
from .plan import CoveringSpec

_STRENGTHS = range(5)
_KEY_BITS = 64
_MOST_TABLES = 256


def fit_masks(
    settings: Settings, size: cost_model.DataSize, bits: int, sample: Sample, row_budget: float
) -> tuple[float, CoveringSpec]:
    """The cost of a query under the cheapest plan, and that plan. `sample` has the Hamming
    distances on the `bits` that are covered."""
    radius, most = (
        min(int(settings.radius or 0), bits),
        min(_MOST_TABLES, row_budget // cost_model.POSTING_BYTES),
    )
    model = _QueryCost(bits, radius, size.rows, sample, cost_model.of(settings, size).candidate)
    options = [
        (cost * tables**cost_model.TABLE_PRICE, cost, parts, strength, tables)
        for strength in _STRENGTHS
        for parts in range(1, min(bits, radius + 1, int(most // _masks(strength))) + 1)
        for cost, tables in [(model.cost(parts, strength), parts * _masks(strength))]
    ]
    _, cost, parts, strength, tables = min(options)
    masks = f"covering masks of strength {strength}" if strength else "multi-index hashing"
    return cost, CoveringSpec.fitted(
        settings,
        size,
        cost,
        cost_model.POSTING,
        tables=tables,
        cover={"name": "masks", "parts": parts, "strength": strength},
        title=f"{masks} on {parts} parts of {bits} bits",
        postings=tables,
    )


def _masks(strength: int) -> int:
    return (2 << strength) - 1


class _QueryCost:
    """Follows what the core does for a query, taking shuffled bits to differ independently."""

    def __init__(self, bits: int, radius: int, rows: int, sample: Sample, candidate: float) -> None:
        self._bits, self._radius, self._candidate = bits, radius, candidate
        self._useful = max(1, rows // 16).bit_length()
        self._chances = np.clip(sample.distances / bits, 1e-9, 1 - 1e-9)
        self._counts = sample.counts

    def cost(self, parts: int, strength: int) -> float:
        total, length = self._radius + 1, self._bits / parts
        kept = min(_KEY_BITS, round(length * 2**strength / _masks(strength)))
        run = min(parts, math.ceil(_KEY_BITS / length))
        in_window = self._at_most(min(_KEY_BITS, self._bits), run * total // parts - 1)
        shares = np.diff(np.arange(parts + 1) * total // parts)
        cost = 0.0
        for share, count in collections.Counter(shares.tolist()).items():
            hidden = min(share - 1, strength)
            flips = min(share - 1 - hidden, kept)
            depth = min(kept, self._useful) if flips else kept
            probes = sum(math.comb(depth, flipped) for flipped in range(flips + 1))
            read = self._at_most(depth, flips) @ self._counts
            passed = np.minimum(self._at_most(kept, flips), in_window) @ self._counts
            each = cost_model.FIND * probes + cost_model.POSTING * read + self._candidate * passed
            cost += count * _masks(hidden) * float(each)
        return cost

    def _at_most(self, bits: int, differences: int) -> Floats:
        """For each distance, the probability of so few `differences` among `bits`."""
        counts = np.arange(min(differences, bits) + 1)[:, None]
        ways = np.array([float(math.comb(bits, count)) for count in range(len(counts))])
        chances: Floats = ways @ (self._chances**counts * (1 - self._chances) ** (bits - counts))
        return chances
