"""Plans whose queries climb a ladder of radii, up to a scan."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._common.arrays import Floats, checked_distances
from ..._naming import public
from .plan import Plan
from .spec import PlanSpec


@public
@dataclass(frozen=True)
class Rung:
    """One way to read the tables, for queries up to some radius.

    A plan's rungs form its ladder. The top one, of depth 0 and infinite radius, is a scan.

    Attributes:
        radius: The largest distance at which an item is found with the plan's recall.
        depth: How many leading bits a candidate's key shares with the query's, in some table.
        window: How many leading bits of those two keys are compared.
        slack: In how many of those bits they may differ.
        candidates: How many items a query is expected to measure, if the plan has seen a sample.
    """

    radius: float
    depth: int
    window: int
    slack: int
    candidates: float | None = None


SCAN = Rung(math.inf, 0, 0, 0)


@dataclass(frozen=True, kw_only=True)
class LadderSpec(PlanSpec):
    @property
    def ladder(self) -> tuple[Rung, ...]:
        return (SCAN,)

    @abc.abstractmethod
    def recall_at(self, distances: Floats, radius: float | None) -> Floats: ...


class LadderPlan(Plan):
    _spec: LadderSpec

    @property
    def ladder(self) -> tuple[Rung, ...]:
        """The ways to read the tables, by growing radius."""
        return self._spec.ladder

    def recall_at(self, distance: ArrayLike, *, radius: float | None = None) -> Any:
        """The probability that a query for `radius` examines an item at `distance`.

        `radius` defaults to the plan's own, and without one to `distance` itself. The result is a
        `float` for a number and an array for an array. It is a lower bound, since a query scans
        whenever that is cheaper.
        """
        distances = checked_distances(distance)
        recall = self._spec.recall_at(distances.ravel(), radius).reshape(distances.shape)
        return recall if recall.ndim else float(recall)


@dataclass(frozen=True, kw_only=True)
class ScanSpec(LadderSpec):
    method: ClassVar[str] = "scan"

    tail: float = math.inf

    def recall_at(self, distances: Floats, radius: float | None) -> Floats:
        return np.ones_like(distances)

    def encode(self) -> dict[str, Any]:
        return {"method": self.method}

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> ScanSpec:
        return cls()

    def describe(self) -> str:
        return "scan: every query measures every item, and is exact"


@public
class Scan(LadderPlan):
    """The plan of an index without buckets."""

    method = ScanSpec.method
    _spec_type = ScanSpec
    _spec = ScanSpec()

    def __init__(self, spec: ScanSpec = _spec) -> None:
        super().__init__(spec)
