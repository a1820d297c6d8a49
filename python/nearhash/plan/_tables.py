"""The plan of the `tables` method."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _arguments
from .._laws import Floats, Law
from .._settings import Settings
from . import _costs
from ._key import Digit, Key
from ._ladder import SCAN, Ladder, Rung


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tables(Ladder):
    """Tables of amplified hashes, and a ladder of ways to probe them. Made by `fit` and `textbook`.

    Attributes:
        tables: How many tables there are.
        recall: The recall for which the ladder's radii hold.
        radius: The radius that the plan is tuned for, if any.
    """

    method: ClassVar[str] = "tables"

    tables: int
    recall: float
    radius: float | None
    _key: Key
    #: Without the scan at the top.
    _rungs: tuple[Rung, ...]
    #: The rows that the estimates are for.
    _rows: int
    _tail: int
    #: Without costs, a query never prefers a scan to a rung.
    _costs: _costs.Costs | None

    @property
    def ladder(self) -> tuple[Rung, ...]:
        return (*self._rungs, dataclasses.replace(SCAN, candidates=self._rows))

    @property
    def _tail_limit(self) -> float:
        return self._tail

    def _rung_for(self, radius: float) -> Rung:
        return next((rung for rung in self._rungs if rung.radius >= radius), SCAN)

    def _recall_at(self, distances: Floats, radius: float | None) -> Floats:
        radius = self.radius if radius is None else _arguments.radius("", radius, None)
        radii = distances if radius is None else np.full_like(distances, radius)
        return self._key.recall(self.tables, [self._rung_for(r) for r in radii], distances)

    def _adopted(self, settings: Settings, given: set[str]) -> Settings:
        return dataclasses.replace(
            settings.for_plan(self._key.family.distance, self._key.family.dim),
            radius=settings.radius if "radius" in given else self.radius,
            recall=settings.recall if "recall" in given else self.recall,
        )

    def _advise(self, recall: float, measured: tuple[int, bytes] | None) -> object:
        return [vars(rung) for rung in self._ladder_for(recall)]

    def _ladder_for(self, recall: float) -> list[Rung]:
        return self._key.ladder(self.tables, self._rungs, recall, self.radius)

    def _encode(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "family": self._key.family.encode(),
            "digits": [vars(digit) for digit in self._key.digits],
            "tables": self.tables,
            "recall": self.recall,
            "radius": self.radius,
            "ladder": [vars(rung) for rung in self._rungs],
            "rows": self._rows,
            "tail": self._tail,
            "costs": self._costs and vars(self._costs),
        }

    @staticmethod
    def _fields(stored: dict[str, Any]) -> dict[str, Any]:
        """The reverse of `_encode`."""
        digits = tuple(Digit(**digit) for digit in stored["digits"])
        if not all(digit.bits > 0 for digit in digits) or sum(it.bits for it in digits) > 64:
            raise ValueError("a key of more than 64 bits")
        return {
            "tables": stored["tables"],
            "recall": stored["recall"],
            "radius": stored["radius"],
            "_key": Key(Law(**stored["family"]), digits),
            "_rungs": tuple(Rung(**rung) for rung in stored["ladder"]),
            "_rows": stored["rows"],
            "_tail": stored["tail"],
            "_costs": stored["costs"] and _costs.Costs(**stored["costs"]),
        }

    def __repr__(self) -> str:
        key, row_bytes = self._key, self.tables * _costs.POSTING_BYTES
        family = key.family.name.replace("_", " ")
        lines = [
            f"tables: {self.tables} tables of {family} hashes for {key.family.distance}",
            f"key:    {len(key.digits)} digits, {key.ends[-1]} bits, {key.draws} draws",
            f"size:   {row_bytes:,.0f} bytes a row, "
            f"{row_bytes * self._rows / 1e6:,.1f} MB for {self._rows:,} rows",
            "",
            f"{'radius':>10}  {'recall':>6}  {'depth':>5}  {'slack':>8}  {'candidates':>10}",
        ]
        recalls = key.recall(self.tables, self._rungs, np.array([r.radius for r in self._rungs]))
        tuned = None if self.radius is None else self._rung_for(self.radius)
        for rung, recall in zip(self._rungs, recalls, strict=True):
            slack = f"{rung.slack} of {rung.window}" if rung.window > rung.depth else "-"
            candidates = "unknown" if rung.candidates is None else f"{rung.candidates:,.0f}"
            note = f"  serves radius {self.radius:.6g}" if rung is tuned else ""
            lines.append(
                f"{rung.radius:>10.4g}  {recall:>6.3f}  {rung.depth:>5}  {slack:>8}  "
                f"{candidates:>10}{note}"
            )
        lines.append(f"{'any':>10}  {1:>6.3f}  {'scan':>5}  {'-':>8}  {self._rows:>10,}")
        return "\n".join(lines)
