"""The plan of the `covering` method."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _arguments
from .._errors import InputError
from .._laws import Floats
from .._settings import Settings
from . import _costs
from ._costs import Shape
from ._ladder import Ladder

#: A table is sorted in memory, at about 36 bytes a posting.
_MOST_IN_A_TABLE = 1 << 27


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covering(Ladder):
    """Tables that miss nothing within a radius, for any query and any seed.

    An index with `recall=1` makes this plan by itself where it pays. `projections`, `blocks` and
    `quantized` make explicit ones.

    Attributes:
        radius: The radius that the plan is made for.
        tables: How many tables there are.
    """

    method: ClassVar[str] = "covering"

    radius: float
    tables: int
    #: The construction, as the core reads it, and in words.
    _cover: dict[str, Any]
    _title: str
    #: As `Settings.distance` spells it.
    _distance: str
    _dim: int | None
    #: The rows that the estimates are for, and the mean postings of one in all tables.
    _rows: int
    _postings: float
    _tail: int
    #: Without costs, a query never prefers a scan to the tables.
    _costs: _costs.Probing | None

    @classmethod
    def _fitted(
        cls, settings: Settings, shape: Shape, cost: float, posting: float, **fields: Any
    ) -> Covering:
        """A plan under which a query has this `cost`, and testing one key that of `posting`."""
        costs = _costs.of(settings, shape)
        return cls(
            radius=settings.radius or 0.0,
            _distance=settings.distance,
            _dim=None if settings.metric == "tlsh" else shape.dim,
            _rows=shape.rows,
            _tail=_costs.tail(cost, costs),
            _costs=_costs.Probing(_costs.FIND, posting, costs.candidate, costs.row),
            **fields,
        )

    @property
    def _tail_limit(self) -> float:
        return self._tail

    def _size(self, rows: int) -> str:
        return (
            f"{_costs.spell_bytes(_costs.POSTING_BYTES * self._postings * rows)} for {rows:,} rows"
        )

    def _check_room(self, rows: int) -> None:
        each = self._cover.get("eager") or 0
        if each * rows > _MOST_IN_A_TABLE:
            raise InputError(
                f"this plan posts a row in about {each:,} cells of each table, which would take "
                f"{self._size(rows)}, and a table has room for {_MOST_IN_A_TABLE // each:,} rows; "
                "lower k, or use fast='preprocessing'"
            )

    def _recall_at(self, distances: Floats, radius: float | None) -> Floats:
        asked = _arguments.radius("", radius, None)
        return np.asarray(distances <= (self.radius if asked is None else asked), float)

    def _adopted(self, settings: Settings, given: set[str]) -> Settings:
        return dataclasses.replace(
            settings.for_plan(self._distance, self._dim),
            radius=settings.radius if "radius" in given else self.radius,
            recall=settings.recall if "recall" in given else 1.0,
        )

    def _encode(self) -> dict[str, Any]:
        fields = {name.lstrip("_"): value for name, value in vars(self).items()}
        return {"method": self.method, **fields, "costs": self._costs and vars(self._costs)}

    @classmethod
    def _decode(cls, stored: dict[str, Any]) -> Covering:
        fields = {field.name: stored[field.name.lstrip("_")] for field in dataclasses.fields(cls)}
        return cls(**{**fields, "_costs": stored["costs"] and _costs.Probing(**stored["costs"])})

    def __repr__(self) -> str:
        return (
            f"covering: {self._title}\n"
            f"radius:   {self.radius:.6g} under {self._distance}, with no miss\n"
            f"size:     {self._postings:,.0f} postings a row in {self.tables:,} tables, "
            f"{self._size(self._rows)}"
        )
