"""Chooses how to probe cells for a measured recall, from what the core observed.

For each true neighbour of some queries, the core records how many buckets come before its own and
how far its sketch overestimates its score. A setting finds the neighbour whenever it allows for
both. So one survey gives a lower bound on the recall of every setting, for every k.
"""

from __future__ import annotations

import bisect
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import CorruptIndexError
from .._laws import Floats
from ._statistics import mean_exceeds

#: How many stored rows serve as queries, and how many of the user's own are kept.
QUERIES, MOST_QUERIES = 1300, 4000
#: The largest k that can be measured.
NEIGHBOURS = 128
#: The "true" neighbours are found by a proven search that misses each with this probability.
UNSEEN = 1e-4

_NEIGHBOUR = np.dtype(
    [("nearer", "<u2"), ("probe", "<u2"), ("score", "<f4"), ("estimate", "<f4"), ("unit", "<f4")]
)
#: This share of the queries lays out the settings, and the others test them.
_DESIGN_SHARE = 0.23
#: The miss rates that the settings aim at.
_MISSES = np.geomspace(0.9, 1e-4, 400)
#: Settings beyond all that the design needed, as multiples of its dearest.
_BEYOND = np.geomspace(1.1, 4, 12)
#: Under a loose norm the reach is calibrated, and the margin stays at one standard error.
_LOOSE_MARGIN = 0.6


@dataclass(frozen=True)
class Prices:
    """Nanoseconds to score a sketch and to verify a row."""

    sketch: float
    candidate: float


@dataclass(frozen=True)
class Setting:
    """Read the nearest `probes` buckets, and verify a row if its estimate, less `margin` units, is
    within `reach` times the score of the k-th best row so far."""

    probes: int
    margin: float
    reach: float


@dataclass(frozen=True)
class Calibration:
    #: For each query, its neighbours from the nearest on.
    neighbours: NDArray[Any]
    #: The mean number of rows in a query's nearest bucket, in the two nearest, and so on.
    rows_read: Floats
    #: `strain` as it was when the plan was new.
    baseline: float

    @classmethod
    def observed(cls, queries: int, fields: NDArray[np.float32], sizes: Floats) -> Calibration:
        """From the core's `observe`."""
        neighbours = np.empty(len(fields) // len(_NEIGHBOUR), _NEIGHBOUR)
        for position, name in enumerate(_NEIGHBOUR.names or ()):
            neighbours[name] = fields[position :: len(_NEIGHBOUR)]
        return cls(neighbours.reshape(queries, len(neighbours) // max(1, queries)), sizes.cumsum(), 0)

    def encode(self) -> bytes:
        header = {"shape": self.neighbours.shape, "baseline": self.baseline}
        arrays = self.neighbours.tobytes() + self.rows_read.astype("<f8").tobytes()
        return json.dumps(header).encode() + b"\n" + arrays

    @classmethod
    def decode(cls, stored: bytes) -> Calibration:
        try:
            start = stored.index(b"\n") + 1
            header = json.loads(stored[:start])
            neighbours = np.ndarray(header["shape"], _NEIGHBOUR, stored, start)
            rows_read = np.frombuffer(stored, "<f8", offset=start + neighbours.nbytes)
            return cls(neighbours, rows_read, float(header["baseline"]))
        except (KeyError, TypeError, ValueError) as error:
            raise CorruptIndexError(f"the index is damaged: bad calibration ({error!r})") from None

    def setting(self, k: int, recall: float, prices: Prices, is_loose: bool) -> Setting | None:
        """The cheapest setting whose mean recall is shown to be `recall`, if there is one."""
        design = math.ceil(_DESIGN_SHARE * len(self.neighbours))
        if k > self.neighbours.shape[1] or design == len(self.neighbours):
            return None
        # A row as near as the k-th counts as a hit.
        nearer = self.neighbours["nearer"]
        is_hit = nearer <= nearer[:, k - 1 : k]
        width = is_hit.sum(axis=1).max()
        probes = np.where(is_hit[:, :width], self.neighbours["probe"][:, :width], np.inf)
        needs = self._needs(k, width, is_loose)
        depths, levels = self._sequence(probes[:design, :k], needs[:design, :k], k, prices)

        def suffices(step: int) -> bool:
            found = (probes[design:] < depths[step]) & (needs[design:] <= levels[step])
            return mean_exceeds(np.minimum(found.sum(axis=1), k) / k, recall + UNSEEN)

        # Each setting finds all that the one before it does, so this is the walk from the dearest
        # one down that stops at the first failure, and needs no correction for its many tests.
        step = bisect.bisect_left(range(len(depths)), True, key=suffices)
        if step == len(depths):
            return None
        depth, level = int(depths[step]), float(levels[step])
        return Setting(depth, _LOOSE_MARGIN, level) if is_loose else Setting(depth, level, 1)

    def strain(self, prices: Prices, is_loose: bool) -> float:
        """The work of an ordinary query over the root of the rows, which fresh plans keep level."""
        k = min(10, self.neighbours.shape[1])
        if k == 0:
            return 0
        needs = self._needs(k, self.neighbours.shape[1], is_loose)
        verified = (needs <= max(0, _quantile(needs[:, :k], 0.98))).sum(axis=1).mean()
        read = self.rows_read[int(_quantile(self.neighbours["probe"][:, :k], 0.95))]
        work = read * prices.sketch + verified * prices.candidate
        return float(work / math.sqrt(self.rows_read[-1]))

    def _needs(self, k: int, width: int, is_loose: bool) -> Floats:
        """For the first `width` neighbours, the margin or reach that a search for `k` needs."""
        estimate, unit = (self.neighbours[name][:, :width] for name in ("estimate", "unit"))
        kth = self.neighbours["score"][:, k - 1 : k]
        excess, scale = (estimate - _LOOSE_MARGIN * unit, kth) if is_loose else (estimate - kth, unit)
        return np.maximum(excess, 0) / np.maximum(scale, 1e-30, dtype=float)

    def _sequence(
        self, probes: Floats, needs: Floats, k: int, prices: Prices
    ) -> tuple[Floats, Floats]:
        """Growing numbers of probes, and margins or reaches. Work rises about as a power of the
        misses saved, and then it is least if each stage has its share of the cost in misses."""
        depths = np.minimum(_quantile(probes, 1 - _MISSES), len(self.rows_read) - 1)
        reading = prices.sketch * self.rows_read[depths.astype(int)]
        verifying = prices.candidate * k * _MISSES**-0.4
        share = verifying / (verifying + reading + 1)
        depths = np.maximum.accumulate(_quantile(probes, 1 - (1 - share) * _MISSES)) + 1
        levels = np.maximum.accumulate(_quantile(needs, 1 - share * _MISSES))
        depths = np.append(depths, np.ceil(depths[-1] * _BEYOND))
        levels = np.append(levels, levels[-1] * _BEYOND**0.3)
        return depths, levels.clip(1e-6, 1e6)


def _quantile(values: NDArray[Any], shares: Floats | float) -> Any:
    return np.sort(values, axis=None)[np.rint(shares * (values.size - 1)).astype(int)]
