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

from .._errors import decoding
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
#: Of so many neighbours that do not pass at the score of the k-th, about one is really missed.
_SPARED = 1.5
#: A search verifies about so many times k rows on its way to a bound, whatever the setting,
_VERIFIED_ANYWAY = 1.8
#: and about so many if k is small.
_FEWEST_VERIFIED = 16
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
        names = _NEIGHBOUR.names or ()
        neighbours = np.empty(len(fields) // len(names), _NEIGHBOUR)
        for position, name in enumerate(names):
            neighbours[name] = fields[position :: len(names)]
        return cls(
            neighbours.reshape(queries, len(neighbours) // max(1, queries)), sizes.cumsum(), 0
        )

    def encode(self) -> bytes:
        header = {"shape": self.neighbours.shape, "baseline": self.baseline}
        arrays = self.neighbours.tobytes() + self.rows_read.astype("<f8").tobytes()
        return json.dumps(header).encode() + b"\n" + arrays

    @classmethod
    def decode(cls, stored: bytes) -> Calibration:
        with decoding("calibration"):
            start = stored.index(b"\n") + 1
            header = json.loads(stored[:start])
            neighbours = np.ndarray(header["shape"], _NEIGHBOUR, stored, start)
            rows_read = np.frombuffer(stored, "<f8", offset=start + neighbours.nbytes)
            return cls(neighbours, rows_read, float(header["baseline"]))

    def setting(self, k: int, recall: float, prices: Prices, is_loose: bool) -> Setting | None:
        """The cheapest setting whose mean recall is shown to be `recall`, if there is one."""
        design = math.ceil(_DESIGN_SHARE * len(self.neighbours))
        if k > self.neighbours.shape[1] or design == len(self.neighbours):
            return None
        settings = self._sequence(self.neighbours[:design], k, prices, is_loose)
        recalls = Recalls(self.neighbours[design:], k)

        def suffices(setting: Setting) -> bool:
            # The survey may have missed a hit, or one of the other rows that set the bounds.
            return mean_exceeds(recalls.at_least(setting), recall + 2 * UNSEEN)

        # Each setting finds all that the one before it does, so this is the walk from the dearest
        # one down that stops at the first failure, and needs no correction for its many tests.
        step = bisect.bisect_left(settings, True, key=suffices)
        return settings[step] if step < len(settings) else None

    def strain(self, prices: Prices, is_loose: bool) -> float:
        """The work of an ordinary query over the root of the rows, which fresh plans keep level."""
        k = min(10, self.neighbours.shape[1])
        if k == 0:
            return 0
        needs = _needs(self.neighbours, k, is_loose)
        verified = (needs <= max(0, _quantile(needs[:, :k], 0.98))).sum(axis=1).mean()
        read = self.rows_read[int(_quantile(self.neighbours["probe"][:, :k], 0.95))]
        work = read * prices.sketch + verified * prices.candidate
        return float(work / math.sqrt(self.rows_read[-1]))

    def _sequence(
        self, neighbours: NDArray[Any], k: int, prices: Prices, is_loose: bool
    ) -> list[Setting]:
        """Growing numbers of probes, and margins or reaches. Work rises about as a power of the
        misses saved, and then it is least if each stage has its share of the cost in misses."""
        probes, all_needs = neighbours["probe"][:, :k], _needs(neighbours, k, is_loose)
        needs, width = all_needs[:, :k], all_needs.shape[1]
        anyway = max(_VERIFIED_ANYWAY * k, _FEWEST_VERIFIED)
        free = min(_quantile(all_needs, min(1, anyway / width)), _quantile(needs, 0.99))
        depths = np.minimum(_quantile(probes, 1 - _MISSES), len(self.rows_read) - 1)
        reading = prices.sketch * self.rows_read[depths]
        verifying = prices.candidate * k * _MISSES**-0.4
        share = verifying / (verifying + reading + 1)
        share = np.minimum(share, (needs > free).mean() / _SPARED / _MISSES)
        depths = np.maximum.accumulate(_quantile(probes, 1 - (1 - share) * _MISSES)) + 1.0
        levels = _quantile(needs, 1 - np.minimum(_SPARED * share * _MISSES, 1))
        levels = np.maximum.accumulate(levels)
        depths = np.append(depths, np.ceil(depths[-1] * _BEYOND)).astype(int).tolist()
        levels = np.append(levels, levels[-1] * _BEYOND**0.3).clip(1e-6, 1e6).tolist()
        return [
            Setting(depth, _LOOSE_MARGIN, level) if is_loose else Setting(depth, level, 1)
            for depth, level in zip(depths, levels, strict=True)
        ]


class Recalls:
    """Lower bounds on the recall of the top `k`, for each query with these `neighbours`.

    A row as near as the k-th is a hit. An answer that lacks j hits holds j other rows, so the bound
    of its search never fell below the score of the j-th nearest other row, and every hit that
    passes at that score was found. If more than k − j hits do, the answer cannot lack j.
    """

    def __init__(self, neighbours: NDArray[Any], k: int) -> None:
        nearer = neighbours["nearer"]
        hits = (nearer <= nearer[:, k - 1 : k]).sum(axis=1, keepdims=True)
        near = neighbours[:, : hits.max()]
        self._probes = np.where(np.arange(near.shape[1]) < hits, near["probe"], np.inf)
        self._estimates, self._units = near["estimate"].copy(), near["unit"].copy()
        # For j from k down to 1.
        others = np.minimum(hits + np.arange(k)[::-1], neighbours.shape[1] - 1)
        self._bounds = np.take_along_axis(neighbours["score"], others, axis=1)

    def at_least(self, setting: Setting) -> Floats:
        scores = self._estimates - setting.margin * self._units
        scores[self._probes >= setting.probes] = np.inf
        least = np.sort(scores, axis=1)[:, : self._bounds.shape[1]]
        recalls: Floats = (least <= setting.reach * self._bounds).mean(axis=1)
        return recalls


def _needs(neighbours: NDArray[Any], k: int, is_loose: bool) -> Floats:
    """The margin or reach with which each neighbour passes at the score of the k-th."""
    estimate, unit, kth = (
        neighbours["estimate"],
        neighbours["unit"],
        neighbours["score"][:, [k - 1]],
    )
    excess, scale = (estimate - _LOOSE_MARGIN * unit, kth) if is_loose else (estimate - kth, unit)
    needs: Floats = np.maximum(excess, 0) / np.maximum(scale, 1e-30, dtype=float)
    return needs


def _quantile(values: NDArray[Any], shares: Floats | float) -> Any:
    return np.sort(values, axis=None)[np.rint(shares * (values.size - 1)).astype(int)]
