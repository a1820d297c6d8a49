"""The plan of the `cells` method."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

from .._settings import Settings
from . import _costs
from ._calibration import Calibration, Prices
from ._plan import Plan
from ._statistics import sphere_quantile

#: Beyond this, the rotation takes too long to draw and to apply.
MAX_DIM = 4096
_MAX_BUCKETS = 65_535
#: Up to this length a sketch gets two bits a coordinate, which spare more verifying than they cost.
_SHORT_SKETCH = 192
#: Below this, multiplying with the rotation and the centroids takes next to no time.
_FAST_DIM = 64
#: A typical query reads this share of the sketches, and verifies so many rows.
_SHARE_READ, _ROWS_VERIFIED = 0.03, 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cells(Plan):
    """k-means buckets that hold a sketch of each row. An index makes this plan by itself.

    Attributes:
        buckets: How many centroids there are.
        bits: The length of a sketch.
    """

    method: ClassVar[str] = "cells"

    buckets: int
    bits: int
    #: As `Settings.distance` spells it.
    _distance: str
    _dim: int
    #: The rows that the estimates are for.
    _rows: int
    _tail: int
    _prices: Prices
    #: On how many principal axes each row has a shadow, for exact search.
    _axes: int = 0
    #: Whether measured searches have a quick rotation, and vectors two more sketches by it.
    _is_fast: bool = False

    @classmethod
    def _for(cls, settings: Settings, shape: _costs.Shape) -> Cells:
        dim, is_exact = shape.dim or 1, settings.metric == "hamming"
        short = 0 if is_exact else min(64 * math.ceil(dim / 32), _SHORT_SKETCH)
        bits = max(short, 32 * math.ceil(dim / 32))
        costs = _costs.of(settings, shape)
        is_fast = dim >= _FAST_DIM and settings.recall < 1 and settings.radius is None
        plan = cls(
            buckets=_buckets(shape.rows, is_fast),
            bits=bits,
            _distance=settings.distance,
            _dim=dim,
            _rows=shape.rows,
            _tail=0,
            _prices=Prices(
                sketch=_costs.SKETCH_BYTE * _slot_bytes(settings.distance, bits),
                candidate=0 if is_exact else costs.candidate,
            ),
            _is_fast=is_fast,
        )
        return plan._grown(settings, shape)

    def _grown(self, settings: Settings, shape: _costs.Shape) -> Cells:
        """The plan that splitting buckets makes of this one for more rows."""
        buckets = max(self.buckets, _buckets(shape.rows, self._is_fast))
        plan = dataclasses.replace(self, buckets=buckets, _rows=shape.rows)
        tail = _costs.tail(plan._cost(_SHARE_READ), _costs.of(settings, shape))
        return dataclasses.replace(plan, _tail=tail)

    def _cost(self, share_read: float) -> float:
        """That of a query that reads this share of the sketches."""
        matrix = self._dim * (self.buckets + (0 if self._distance == "hamming" else self.bits))
        if self._is_fast:
            matrix = self.buckets * _slot_bytes("l2", self.bits)
        reading = share_read * self._rows * self._prices.sketch
        return _costs.SKETCH_BYTE * matrix + reading + _ROWS_VERIFIED * self._prices.candidate

    def _exact_cost(self, share_read: float, share_verified: float) -> float:
        """That of an exact query on vectors that reads and verifies these shares of the rows."""
        buckets = self.buckets * (2 * _costs.SKETCH_BYTE * self._dim + _costs.BUCKET)
        reading = share_read * _costs.SHADOW_BYTE * self._shadow_bytes
        return buckets + self._rows * (reading + share_verified * self._prices.candidate)

    @property
    def _shadow_bytes(self) -> int:
        return self._axes and 8 * math.ceil(self._axes / 8) + 16

    @property
    def _is_loose(self) -> bool:
        """Whether the metric is a norm that ℓ2 only bounds."""
        return self._distance not in ("l2", "cosine", "dot", "hamming")

    @property
    def _tail_limit(self) -> float:
        return self._tail

    def _adopted(self, settings: Settings, given: set[str]) -> Settings:
        return settings.for_plan(self._distance, self._dim)

    def _advise(self, recall: float, measured: tuple[int, bytes] | None) -> object:
        if measured is not None:
            k, stored = measured
            calibration = Calibration.decode(stored)
            if setting := calibration.setting(k, recall, self._prices, self._is_loose):
                return {"measured": {**vars(setting), "usual": calibration.usual}}
        return {"proven": sphere_quantile(self.bits - 1, recall)}

    def _encode(self) -> dict[str, Any]:
        fields = {it.name.lstrip("_"): getattr(self, it.name) for it in dataclasses.fields(self)}
        return {"method": self.method, **fields, "prices": vars(self._prices)}

    @classmethod
    def _decode(cls, stored: dict[str, Any]) -> Cells:
        stored = {"axes": 0, "is_fast": False, **stored}
        fields = {field.name: stored[field.name.lstrip("_")] for field in dataclasses.fields(cls)}
        return cls(**{**fields, "_prices": Prices(**stored["prices"])})

    def __repr__(self) -> str:
        sketches = 3 if self._is_fast and self._distance != "hamming" else 1
        row_bytes = sketches * _slot_bytes(self._distance, self.bits) + self._shadow_bytes
        shadow = f"shadow: {self._axes} principal axes, for exact search\n" if self._axes else ""
        kind = "the code itself" if self._distance == "hamming" else "signs of the rotated residual"
        kind += "; one for proofs, and up to two for measured searches" if sketches > 1 else ""
        return (
            f"cells:  {self.buckets:,} k-means buckets for {self._distance}\n"
            f"sketch: {self.bits} bits, {kind}\n{shadow}"
            f"size:   {row_bytes} bytes a row, "
            f"{row_bytes * self._rows / 1e6:,.1f} MB for {self._rows:,} rows"
        )


def _buckets(rows: int, is_fast: bool) -> int:
    """Finer buckets spare a query more rows the more there are, but it must rank them all, and the
    build must compare each row with each."""
    count = min(0.7 * rows**0.6, 3 * math.sqrt(rows))
    if is_fast:
        count = max(count, min(rows / 48, 3.5 * math.sqrt(rows)))
    return math.ceil(min(count, _MAX_BUCKETS))


def _slot_bytes(distance: str, bits: int) -> int:
    return bits // 8 + (4 if distance == "hamming" else 12)
