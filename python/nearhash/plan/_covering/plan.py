"""The plan of the `covering` method."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._common import checks
from ..._common.arrays import Floats
from ..._errors import InputError
from ..._inputs.settings import Settings
from ..._naming import public
from .._shared import cost_model
from .._shared.cost_model import DataSize
from .._shared.ladder import LadderPlan, LadderSpec
from .._shared.wording import spell_bytes, spell_radius

#: A table is sorted in memory, at about 36 bytes a posting.
_MOST_IN_A_TABLE = 1 << 27


@dataclass(frozen=True)
class CoverCosts:
    """What the core needs to see, during a query, that a scan is cheaper."""

    probe: float
    posting: float
    candidate: float
    row: float


@dataclass(frozen=True, kw_only=True)
class CoveringSpec(LadderSpec):
    method: ClassVar[str] = "covering"

    radius: float
    tables: int
    #: The construction, as the core reads it, and in words.
    cover: dict[str, Any]
    title: str
    #: As `Settings.distance` spells it.
    distance: str
    dim: int | None
    #: The rows that the estimates are for, and the mean postings of one in all tables.
    rows: int
    postings: float
    #: Without costs, a query never prefers a scan to the tables.
    costs: CoverCosts | None

    @classmethod
    def fitted(
        cls, settings: Settings, size: DataSize, cost: float, posting: float, **fields: Any
    ) -> CoveringSpec:
        """A plan under which a query has this `cost`, and testing one key that of `posting`."""
        costs = cost_model.of(settings, size)
        return cls(
            radius=settings.radius or 0.0,
            distance=settings.distance,
            dim=None if settings.metric == "tlsh" else size.dim,
            rows=size.rows,
            tail=cost_model.tail(cost, costs),
            costs=CoverCosts(cost_model.FIND, posting, costs.candidate, costs.row),
            **fields,
        )

    def size(self, rows: int) -> str:
        return f"{spell_bytes(cost_model.POSTING_BYTES * self.postings * rows)} for {rows:,} rows"

    def check_room(self, rows: int) -> None:
        each = self.cover.get("eager") or 0
        if each * rows > _MOST_IN_A_TABLE:
            raise InputError(
                f"this plan posts a row in about {each:,} cells of each table, which would take "
                f"{self.size(rows)}, and a table has room for {_MOST_IN_A_TABLE // each:,} rows; "
                "lower k, or use fast='preprocessing'"
            )

    def recall_at(self, distances: Floats, radius: float | None) -> Floats:
        asked = checks.radius("", radius, None)
        return np.asarray(distances <= (self.radius if asked is None else asked), float)

    def adopted(self, settings: Settings, given: set[str]) -> Settings:
        return dataclasses.replace(
            settings.for_plan(self.distance, self.dim),
            radius=settings.radius if "radius" in given else self.radius,
            recall=settings.recall if "recall" in given else 1.0,
        )

    def encode(self) -> dict[str, Any]:
        return {"method": self.method, **dataclasses.asdict(self)}

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> CoveringSpec:
        stored = {**stored, "costs": stored["costs"] and CoverCosts(**stored["costs"])}
        return cls(**{field.name: stored[field.name] for field in dataclasses.fields(cls)})

    def describe(self) -> str:
        return (
            f"covering: {self.title}\n"
            f"radius:   {spell_radius(self.radius, self.distance)} under {self.distance}, "
            "with no miss\n"
            f"size:     {self.postings:,.0f} entries a row in {self.tables:,} tables, "
            f"{self.size(self.rows)}"
        )


@public
class Covering(LadderPlan):
    """Tables that miss nothing within a radius, for any query and any seed.

    An index with a radius makes this plan by itself where it pays. `projections`, `blocks` and
    `quantized` make explicit ones.
    """

    method = CoveringSpec.method
    _spec_type = CoveringSpec
    _spec: CoveringSpec

    @property
    def radius(self) -> float:
        """The radius that the plan is made for."""
        return self._spec.radius

    @property
    def tables(self) -> int:
        """How many tables there are."""
        return self._spec.tables
