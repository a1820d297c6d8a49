"""Decides, at the end of each write, whether the tail enters the buckets or the plan is remade."""

from __future__ import annotations

import json

from . import _core
from ._progress import Report
from ._settings import Settings
from .plan import Plan, _costs, _planner, _stored

#: Until a scan takes this many nanoseconds, the index is all tail.
_FIRST_PLAN_AT = 200_000
#: A plan is remade when the rows have grown by this factor,
_GROWTH = 3
#: or when this many are removed for each one that is live.
_WASTE = 0.5
#: Neither is worth doing for fewer rows than this.
_FEW_ROWS = 256


class Upkeep:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._known: tuple[int, Plan] | None = None

    def plan(self, core: _core.Index) -> Plan:
        """The plan in force."""
        if (text := core.plan()) is not None:
            return _stored.loads(text)
        explicit = self._settings.plan
        return Plan() if explicit is None else _stored.decode(explicit)

    def after_write(self, core: _core.Index, report: Report | None) -> None:
        counts = core.counts()
        if self._needs_plan(counts):
            self.replan(core, report)
        elif counts.plan_stamp is not None:
            if self._known is None or self._known[0] != counts.plan_stamp:
                self._known = counts.plan_stamp, self.plan(core)
            if counts.tail > self._known[1]._tail_limit:
                core.flush(report)

    def replan(self, core: _core.Index, report: Report | None) -> None:
        counts = core.counts()
        plan = self._settings.plan
        if plan is None:
            plan = _planner.choose(self._settings, _shape(counts), core.sample_distances)._encode()
        core.rebuild(json.dumps(plan, allow_nan=False), report)

    def _needs_plan(self, counts: _core.Counts) -> bool:
        if counts.removed >= max(_FEW_ROWS, _WASTE * counts.live):
            return True
        if counts.planned is not None:
            return counts.live >= max(_FEW_ROWS, _GROWTH * counts.planned)
        if self._settings.plan is not None:
            return counts.live > 0
        scan = counts.live * _costs.row(self._settings, _shape(counts))
        return counts.live >= _FEW_ROWS and scan > _FIRST_PLAN_AT


def _shape(counts: _core.Counts) -> _costs.Shape:
    item_bytes = counts.item_bytes / max(1, counts.live + counts.removed)
    return _costs.Shape(rows=counts.live, dim=counts.dim, item_bytes=item_bytes)
