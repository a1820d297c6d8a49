"""The plan of the `cells` method.

Tables are very fast for near-duplicates, but at the distance of an ordinary 10th neighbour they
leave several per cent of the rows as candidates. Cells serve such queries.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ..._inputs.settings import Settings
from ..._naming import public
from .._shared import cost_model
from .._shared.plan import Plan
from .._shared.spec import CalibratedSearch, PlanSpec
from .._shared.wording import spell_size
from . import graph
from .calibration import Calibration, CellCosts
from .statistics import sphere_quantile

_MAX_BUCKETS = 65_535
#: Up to this length a sketch gets two bits a coordinate, which spare more verifying than they cost.
_SHORT_SKETCH = 192
#: Below this, multiplying with the rotation and the centroids takes next to no time.
_FAST_DIM = 64
#: A typical query reads this share of the sketches, and verifies so many rows.
_SHARE_READ, _ROWS_VERIFIED = 0.03, 100
#: A graph is kept if it serves any of these.
_TELLING_KS = (10, 100)


@dataclass(frozen=True, kw_only=True)
class CellsSpec(PlanSpec):
    method: ClassVar[str] = "cells"

    buckets: int
    bits: int
    #: As `Settings.distance` spells it.
    distance: str
    dim: int
    #: The rows that the estimates are for.
    rows: int
    prices: CellCosts
    #: On how many principal axes each row is projected, for exact search.
    axes: int = 0
    #: Whether measured searches have a quick rotation, and vectors two more sketches by it.
    is_fast: bool = False
    #: The cache lines of a row's code in the graph, or 0 if there is no graph.
    graph_lines: int = 0

    @classmethod
    def for_data(cls, settings: Settings, size: cost_model.DataSize) -> CellsSpec:
        dim, is_exact = size.dim or 1, settings.metric == "hamming"
        short = 0 if is_exact else min(64 * math.ceil(dim / 32), _SHORT_SKETCH)
        bits = max(short, 32 * math.ceil(dim / 32))
        costs = cost_model.of(settings, size)
        # Only a measured `search` gains by it, and those are few with a radius or a recall of 1.
        is_fast = dim >= _FAST_DIM and settings.recall < 1 and settings.radius is None
        plan = cls(
            buckets=_buckets(size.rows, is_fast),
            bits=bits,
            distance=settings.distance,
            dim=dim,
            rows=size.rows,
            tail=0,
            prices=CellCosts(
                sketch=cost_model.SKETCH_BYTE * _slot_bytes(settings.distance, bits),
                candidate=0 if is_exact else costs.candidate,
            ),
            is_fast=is_fast,
        )
        return plan.grown(settings, size)

    def grown(self, settings: Settings, size: cost_model.DataSize, share: float = 0) -> CellsSpec:
        """What splitting makes of this plan for more rows, or for this `share` of new ones."""
        wanted = _buckets(size.rows, self.is_fast)
        buckets = min(max(self.buckets + round(share * wanted), wanted), _MAX_BUCKETS)
        plan = dataclasses.replace(self, buckets=buckets, rows=size.rows)
        tail = cost_model.tail(plan.cost(_SHARE_READ), cost_model.of(settings, size))
        return dataclasses.replace(plan, tail=tail)

    def cost(self, share_read: float) -> float:
        """That of a query that reads this share of the sketches."""
        reading = share_read * self.rows * self.prices.sketch
        return self._ranking_cost + reading + _ROWS_VERIFIED * self.prices.candidate

    @property
    def _ranking_cost(self) -> float:
        matrix = self.dim * (self.buckets + (0 if self.distance == "hamming" else self.bits))
        if self.is_fast:
            matrix = self.buckets * _slot_bytes("l2", self.bits)
        return cost_model.SKETCH_BYTE * matrix

    def exact_cost(self, share_read: float, share_verified: float) -> float:
        """That of an exact query on vectors that reads and verifies these shares of the rows."""
        buckets = self.buckets * (2 * cost_model.SKETCH_BYTE * self.dim + cost_model.BUCKET)
        reading = share_read * cost_model.SHADOW_BYTE * self.projection_bytes
        return buckets + self.rows * (reading + share_verified * self.prices.candidate)

    @property
    def projection_bytes(self) -> int:
        return self.axes and 8 * math.ceil(self.axes / 8) + 16

    @property
    def is_loose(self) -> bool:
        """Whether the metric is a norm that ℓ2 only bounds."""
        return self.distance not in ("l2", "cosine", "dot", "hamming")

    def adopted(self, settings: Settings, given: set[str]) -> Settings:
        return settings.for_plan(self.distance, self.dim)

    def advise(self, recall: float, search: CalibratedSearch | None) -> object:
        if search is not None:
            calibration = Calibration.decode(search.calibration)
            if measured := self._measured(calibration, search.k, recall):
                return measured
        return {"proven": sphere_quantile(self.bits - 1, recall)}

    def graph_pays(self, calibration: Calibration, recall: float) -> bool:
        return any("walked" in self._measured(calibration, k, recall) for k in _TELLING_KS)

    def _measured(self, calibration: Calibration, k: int, recall: float) -> dict[str, Any]:
        if not (tuning := calibration.tuning(k, recall, self.prices, self.is_loose)):
            return {}
        buckets = calibration.advice(k, tuning, self.is_loose)
        if not self.graph_lines:
            return {"measured": buckets}
        cost = self._ranking_cost + calibration.cost(k, tuning, self.prices, self.is_loose)
        prices = graph.prices(self.graph_lines, self.dim, self.prices.candidate)
        walk = graph.advice(calibration, k, recall, prices, graph.Fallback(tuning, cost))
        return {"walked": [walk, buckets]} if walk else {"measured": buckets}

    def encode(self) -> dict[str, Any]:
        return {"method": self.method, **dataclasses.asdict(self)}

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> CellsSpec:
        stored = {
            "axes": 0,
            "is_fast": False,
            "graph_lines": 0,
            **stored,
            "prices": CellCosts(**stored["prices"]),
        }
        return cls(**{field.name: stored[field.name] for field in dataclasses.fields(cls)})

    def describe(self) -> str:
        sketches = 3 if self.is_fast and self.distance != "hamming" else 1
        row_bytes = sketches * _slot_bytes(self.distance, self.bits) + self.projection_bytes
        held = f"a sketch of {self.bits} bits, from which its distance is estimated"
        if self.distance == "hamming":
            held = f"its code of {self.bits} bits"
        if self.axes:
            held += f"; for exact search, its projection on {self.axes} principal axes"
        walked = ""
        if self.graph_lines:
            row_bytes += graph.node_bytes(self.graph_lines)
            walked = (
                f"graph:  a code of {64 * self.graph_lines} bytes and up to 32 edges a row; "
                "a search for the top k walks it first\n"
            )
        return (
            f"cells:  {self.buckets:,} k-means buckets for {self.distance}; "
            "a query reads those nearest to it\n"
            f"row:    {held}\n"
            f"{walked}size:   {spell_size(row_bytes, self.rows)}"
        )


@public
class Cells(Plan):
    """k-means buckets that hold a short sketch of each item. An index makes this plan by itself."""

    method = CellsSpec.method
    _spec_type = CellsSpec
    _spec: CellsSpec

    @property
    def buckets(self) -> int:
        """How many buckets there are."""
        return self._spec.buckets

    @property
    def bits(self) -> int:
        """The length of a sketch."""
        return self._spec.bits


def _buckets(rows: int, is_fast: bool) -> int:
    """Finer buckets spare a query more rows the more there are, but it must rank them all, and the
    build must compare each row with each. With 6√n buckets, queries were no faster, and builds took
    up to twice as long."""
    count = min(0.7 * rows**0.6, 3 * math.sqrt(rows))
    if is_fast:
        count = max(count, min(rows / 48, 3.5 * math.sqrt(rows)))
    return math.ceil(min(count, _MAX_BUCKETS))


def _slot_bytes(distance: str, bits: int) -> int:
    return bits // 8 + (4 if distance == "hamming" else 12)
