"""Plans whose queries climb a ladder of radii, up to a scan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._laws import Floats
from ..families._family import checked_distances
from ._plan import Plan


@dataclass(frozen=True)
class Rung:
    """One way to probe the tables. The top rung, of depth 0 and infinite radius, is a scan.

    Attributes:
        radius: The largest distance at which an item is found with the plan's recall.
        depth: A candidate shares this many leading bits with the query's key in some table,
        window: and among this many leading bits of that key
        slack: differs in at most so many.
        candidates: The rows that a query is expected to verify, if the plan has seen a sample.
    """

    radius: float
    depth: int
    window: int
    slack: int
    candidates: float | None = None


SCAN = Rung(math.inf, 0, 0, 0)


class Ladder(Plan):
    """With no rung but the top one, this is the plan of an index without buckets."""

    method: ClassVar[str] = "scan"

    @property
    def ladder(self) -> tuple[Rung, ...]:
        """The rungs, by growing radius."""
        return (SCAN,)

    def recall_at(self, distance: ArrayLike, *, radius: float | None = None) -> Any:
        """The probability that a query for `radius` examines an item at `distance`.

        `radius` defaults to the plan's own, and without one to `distance` itself. The result is a
        `float` for a number and an array for an array. It is a lower bound, since a query scans
        whenever that is cheaper.
        """
        distances = checked_distances(distance)
        recall = self._recall_at(distances.ravel(), radius).reshape(distances.shape)
        return recall if recall.ndim else float(recall)

    def __repr__(self) -> str:
        return "scan: every query measures every item, and is exact"

    def _recall_at(self, distances: Floats, radius: float | None) -> Floats:
        return np.ones_like(distances)

    def _encode(self) -> dict[str, Any]:
        return {"method": self.method}
