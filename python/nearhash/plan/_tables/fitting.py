"""Fits tables to a sample: the key, the number of tables, and the rungs.

The sample decides only what is cheap. Every rung's recall follows from the family's law, whatever
the data, and no hash function is drawn before the plan is final.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Floats
from ..._inputs.settings import Settings
from ...families._laws import Law
from .._shared import cost_model
from .._shared.ladder import Rung
from .._shared.sample import Sample
from . import allowances
from .key import MAX_SLACK, RAW, Digit, TableKey, in_any
from .plan import TablesSpec

_TABLE_COUNTS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64)
#: The most numbers in the projection matrix.
_MAX_MATRIX = 1 << 23
#: Each rung costs at least this many times the one below, so that a climb costs a few times its
#: last rung.
_RUNG_RATIO = 1.4
#: On vectors, the tuned radius is widened by at least this much.
_MARGIN = 1.01


@dataclass(frozen=True)
class _Choices:
    """For each of some radii, the cheapest rung that covers it, or an infinite cost."""

    cost: Floats
    candidates: Floats
    #: Depth, window and slack in bits, along the first axis.
    rungs: np.ndarray


class TableFitter:
    """`widened_radius` is the radius of the settings, widened for rounding."""

    def __init__(
        self,
        settings: Settings,
        size: cost_model.DataSize,
        sample: Sample,
        costs: cost_model.Costs,
        widened_radius: float,
    ) -> None:
        self._family = family_for(settings, size)
        self._size = size
        self._sample = sample
        self._costs = costs
        self._scan = self._costs.row * size.rows
        self._radius = settings.radius
        # No table reaches a recall of 1, but queries may ask for less.
        self._recall = settings.recall if settings.recall < 1 else 0.99
        self._radii, self._weights = self._workload(widened_radius)

    def fit(self, row_budget: float) -> tuple[float, TablesSpec] | None:
        """The cost of a query under the cheapest plan within `row_budget` bytes a row, and that
        plan. There is none unless it beats a scan."""
        options = []
        for key in self._keys():
            largest = _MAX_MATRIX / key.draws / (self._size.dim or 1)
            counts = [
                n for n in _TABLE_COUNTS if n <= min(largest, row_budget / cost_model.POSTING_BYTES)
            ]
            found = self._choose(key, counts, self._radii, tuned=0)
            for tables, choices in zip(counts, found, strict=True):
                cost = np.minimum(choices.cost + self._hashing(key, tables), self._scan)
                typical = math.exp(np.average(np.log(cost), weights=self._weights))
                options.append((typical * tables**cost_model.TABLE_PRICE, typical, tables, key))
        useful = [option for option in options if option[1] < 0.95 * self._scan]
        if not useful:
            return None
        _, typical, tables, key = min(useful, key=lambda option: option[0])
        return typical, TablesSpec(
            tables=tables,
            recall=self._recall,
            radius=self._radius,
            key=key,
            rungs=tuple(key.ladder(tables, self._rungs(key, tables), self._recall, self._radius)),
            rows=self._size.rows,
            tail=cost_model.tail(typical, self._costs),
            costs=self._costs,
        )

    def _workload(self, widened_radius: float) -> tuple[Floats, Floats]:
        """The radii that queries are expected to need, and their weights."""
        nearest = self._sample.nearest if self._sample.nearest.size else np.ones(1)
        low, middle, high = np.quantile(nearest, [0.1, 0.5, 0.9])
        if self._radius is not None:
            rounded = self._family.name in ("stable", "hyperplanes")
            tuned = (
                max(_MARGIN * self._radius, widened_radius, middle / 1000)
                if rounded
                else self._radius
            )
            return np.array([tuned, tuned / 2, tuned * 1.5]), np.array([8.0, 1.0, 1.0])
        if self._family.distance == "jaccard":
            return np.array([0.1, 0.2, 0.3, 0.5]), np.ones(4)
        return np.array([low / 8, low / 2, middle / 4, middle / 2, middle, high / 2]), np.ones(6)

    def _keys(self) -> Iterator[TableKey]:
        """The keys worth trying. In some, the later digits tell ever closer items apart."""
        family = self._family
        if family.distance == "jaccard":
            for count in (4, 6, 8, 12, 16):
                yield TableKey(family, (Digit(min(8, 64 // count), 1),) * count)
            return
        typical = float(np.average(self._radii, weights=self._weights))
        spread = float(self._radii.max() / max(self._radii.min(), self._radii.max() / 1e4, 1e-300))
        sharpenings = (1.0, spread / 2) if spread > 32 else (1.0,)
        if family.is_binary:
            yield TableKey(family, (RAW,) * 64)
            # Where a draw seldom tells even far rows apart, a digit needs many.
            far = max(typical, float(np.quantile(self._sample.distances, 0.25)) / 4)
            missed = 1 - float(family.collision(np.array(far)))
            for sharpening in sharpenings:
                for share in (0.15, 0.3, 0.6):
                    draws = share / max(missed, 1e-3) * _sharpness(32, sharpening)
                    yield TableKey(family, tuple(Digit(2, min(256, math.ceil(g))) for g in draws))
            return
        for sharpening in sharpenings:
            for bits in (2, 3):
                for width in (1.5, 2.2, 3.2, 4.6, 6.6):
                    widths = width * typical / _sharpness(64 // bits, sharpening)
                    yield TableKey(family, tuple(Digit(bits, 1, w) for w in widths.tolist()))

    def _hashing(self, key: TableKey, tables: int) -> float:
        return tables * key.draws * _draw_cost(self._family, self._size)

    def _recall_at_radius(self, tables: int) -> float:
        if self._radius is None:
            return self._recall
        return allowances.planned_recall(self._family, self._radius, tables, self._recall)

    def _choose(
        self, key: TableKey, counts: list[int], radii: Floats, tuned: int
    ) -> list[_Choices]:
        """The best rungs for `radii`, for each number of tables in `counts`. The radius at the
        position `tuned` is that of the index, if it has one."""
        differences = key.differences(np.concatenate([radii, self._sample.distances]))
        digits, ends, each = len(key.digits), np.array(key.ends), np.arange(len(radii))
        uniform = len(set(key.digits)) == 1
        found = [
            _Choices(
                np.full(len(radii), np.inf), np.zeros(len(radii)), np.zeros((3, len(radii)), int)
            )
            for _ in counts
        ]
        for window in [digits] if uniform else [digits // 2, digits * 3 // 4, digits]:
            passing = key.passing(differences, window)[1:]
            near, far = passing[:, :, : len(radii)], passing[:, :, len(radii) :]
            same = np.cumprod([digit[0, len(radii) :] for digit in differences[:window]], axis=0)
            postings = same @ self._sample.counts
            for tables, best in zip(counts, found, strict=True):
                # The least slack that gives the recall, by depth and radius.
                recalls = np.where(each == tuned, self._recall_at_radius(tables), self._recall)
                slack = (near < 1 - (1 - recalls) ** (1 / tables)).sum(axis=1)
                passed = far[np.arange(window)[:, None], np.minimum(slack, MAX_SLACK)]
                candidates = in_any(tables, passed) @ self._sample.counts
                reading = cost_model.PROBE + cost_model.POSTING * postings[:, None]
                cost = tables * (reading + cost_model.PASSED * passed @ self._sample.counts)
                cost = np.where(
                    slack <= MAX_SLACK, cost + self._costs.candidate * candidates, np.inf
                )
                depth = cost.argmin(axis=0)
                better = cost[depth, each] < best.cost
                rungs = [ends[depth + 1], np.full(len(radii), ends[window]), slack[depth, each]]
                best.cost[better] = cost[depth, each][better]
                best.candidates[better] = candidates[depth, each][better]
                best.rungs[:, better] = np.array(rungs)[:, better]
        return found

    def _rungs(self, key: TableKey, tables: int) -> list[Rung]:
        """Rungs of growing cost up to that of a scan, among them the best for the tuned radius."""
        largest = max(self._sample.distances[-1], self._radii.max(), 1e-300)
        least = max(self._radii.min() / 16, largest / 1e7)
        radii = np.geomspace(
            least, largest, min(256, math.ceil(16 * math.log(largest / least)) + 1)
        )
        radii = np.append(radii, self._radii[0])
        tuned = len(radii) - 1
        (choices,) = self._choose(key, [tables], radii, tuned)
        costs = choices.cost + self._hashing(key, tables)
        rungs = [
            Rung(0, depth, window, slack, round(candidates, 1))
            for depth, window, slack, candidates in zip(
                *choices.rungs.tolist(), choices.candidates.tolist(), strict=True
            )
        ]
        if self._radius is not None:
            # A cheaper rung that only just covers the radius would be taken for the tuned one.
            recalls = key.recall(tables, rungs, np.full(len(rungs), self._radius))
            costs[(recalls >= self._recall) & (recalls < self._recall_at_radius(tables))] = np.inf
        kept: list[int] = []
        above = self._scan * _RUNG_RATIO
        for i in np.argsort(-radii).tolist():
            is_tuned = self._radius is not None and i == tuned and costs[i] < self._scan
            if is_tuned or costs[i] * _RUNG_RATIO < above:
                kept.append(i)
                above = costs[i]
        return [rungs[i] for i in sorted(kept, key=lambda i: costs[i])]


def _draw_cost(family: Law, size: cost_model.DataSize) -> float:
    """Evaluating one hash function on one query."""
    if family.distance == "jaccard":
        return 2 + 0.06 * size.item_bytes
    return 3 if family.distance == "hamming" else 3 + 0.07 * size.item_bytes


def _sharpness(digits: int, last: float) -> Floats:
    """1 for the first quarter of the digits, and then rising geometrically to `last`."""
    return np.concatenate([np.ones(digits // 4), np.geomspace(1, last, digits - digits // 4)])


def family_for(settings: Settings, size: cost_model.DataSize) -> Law:
    if settings.norm is not None:
        return Law("stable", size.dim, p=settings.norm)
    names = {"cosine": "hyperplanes", "hamming": "bit_sampling", "jaccard": "tabulation_minhash"}
    return Law(names[settings.metric], size.dim)
