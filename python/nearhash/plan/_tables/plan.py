"""The plan of the `tables` method."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._common import checks
from ..._common.arrays import Floats
from ..._common.checks import SIMILARITIES
from ..._inputs.settings import Settings
from ..._naming import public
from ...families._laws import Law
from .._shared import cost_model
from .._shared.ladder import SCAN, LadderPlan, LadderSpec, Rung
from .._shared.spec import CalibratedSearch
from .._shared.wording import spell_radius, spell_size
from .key import Digit, TableKey


@dataclass(frozen=True, kw_only=True)
class TablesSpec(LadderSpec):
    method: ClassVar[str] = "tables"

    tables: int
    recall: float
    radius: float | None
    key: TableKey
    #: Without the scan at the top.
    rungs: tuple[Rung, ...]
    #: The rows that the estimates are for.
    rows: int
    #: Without costs, a query never prefers a scan to a rung.
    costs: cost_model.Costs | None
    #: Only a textbook plan has it.
    rho: float | None = None

    @property
    def ladder(self) -> tuple[Rung, ...]:
        return (*self.rungs, dataclasses.replace(SCAN, candidates=self.rows))

    def ladder_for(self, recall: float) -> list[Rung]:
        return self.key.ladder(self.tables, self.rungs, recall, self.radius)

    def recall_at(self, distances: Floats, radius: float | None) -> Floats:
        radius = self.radius if radius is None else checks.radius("", radius, None)
        radii = distances if radius is None else np.full_like(distances, radius)
        return self.key.recall(self.tables, [self._rung_for(r) for r in radii], distances)

    def adopted(self, settings: Settings, given: set[str]) -> Settings:
        return dataclasses.replace(
            settings.for_plan(self.key.family.distance, self.key.family.dim),
            radius=settings.radius if "radius" in given else self.radius,
            recall=settings.recall if "recall" in given else self.recall,
        )

    def advise(self, recall: float, search: CalibratedSearch | None) -> object:
        return [vars(rung) for rung in self.ladder_for(recall)]

    def encode(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "family": self.key.family.encode(),
            "digits": [vars(digit) for digit in self.key.digits],
            "tables": self.tables,
            "recall": self.recall,
            "radius": self.radius,
            "ladder": [vars(rung) for rung in self.rungs],
            "rows": self.rows,
            "tail": self.tail,
            "costs": self.costs and vars(self.costs),
            **({} if self.rho is None else {"rho": self.rho}),
        }

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> TablesSpec:
        digits = tuple(Digit(**digit) for digit in stored["digits"])
        if not all(digit.bits > 0 for digit in digits) or sum(it.bits for it in digits) > 64:
            raise ValueError("a key of more than 64 bits")
        return cls(
            **{name: stored[name] for name in ("tables", "recall", "radius", "rows", "tail")},
            key=TableKey(Law(**stored["family"]), digits),
            rungs=tuple(Rung(**rung) for rung in stored["ladder"]),
            costs=stored["costs"] and cost_model.Costs(**stored["costs"]),
            rho=stored.get("rho"),
        )

    def describe(self) -> str:
        key, family = self.key, self.key.family
        lines = [
            f"tables: {self.tables} hash tables for {family.distance}, each keyed by "
            f"{key.draws} hash functions ({family.name.replace('_', ' ')})",
            f"size:   {spell_size(self.tables * cost_model.POSTING_BYTES, self.rows)}",
            "",
            "A query uses the first line that reaches its radius. It finds each item within that",
            "with the recall shown, and measures about so many candidates.",
            "",
            *self._describe_ladder(),
        ]
        if self.rho is not None:
            rho = f"rho {self.rho:.3f}, " if self.rho else ""
            lines.insert(0, f"textbook: {rho}k {key.draws}, L {self.tables}")
        return "\n".join(lines)

    def _describe_ladder(self) -> list[str]:
        distance, radii = self.key.family.distance, np.array([it.radius for it in self.rungs])
        tuned = None if self.radius is None else self._rung_for(self.radius)

        def line(threshold: str, radius: str, recall: str, candidates: str, note: str = "") -> str:
            first = f"{threshold:>10}  " if distance in SIMILARITIES else ""
            return f"{first}{radius:>10}  {recall:>6}  {candidates:>10}  {note}".rstrip()

        lines = [line("threshold", "radius", "recall", "candidates")]
        recalls = self.key.recall(self.tables, self.rungs, radii)
        for rung, recall in zip(self.rungs, recalls, strict=True):
            candidates = "unknown" if rung.candidates is None else f"{rung.candidates:,.0f}"
            note = f"serves radius {spell_radius(self.radius or 0, distance)}" * (rung is tuned)
            numbers = f"{1 - rung.radius:.4g}", f"{rung.radius:.4g}", f"{recall:.3f}"
            lines.append(line(*numbers, candidates, note))
        return [*lines, line("any", "any", "1.000", f"{self.rows:,}", "a scan")]

    def _rung_for(self, radius: float) -> Rung:
        return next((rung for rung in self.rungs if rung.radius >= radius), SCAN)


@public
class Tables(LadderPlan):
    """Hash tables, and a ladder of ways to read them. Made by `fit`, `textbook` and `amplified`."""

    method = TablesSpec.method
    _spec_type = TablesSpec
    _spec: TablesSpec

    @property
    def tables(self) -> int:
        """How many tables there are."""
        return self._spec.tables

    @property
    def recall(self) -> float:
        """The recall for which the ladder's radii hold."""
        return self._spec.recall

    @property
    def radius(self) -> float | None:
        """The radius that the plan is tuned for, if any."""
        return self._spec.radius
