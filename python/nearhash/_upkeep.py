"""Decides, at the end of each write, whether to flush the tail, calibrate, or plan anew."""

from __future__ import annotations

import dataclasses
import json
import math

from . import _core
from ._progress import Report
from ._settings import Settings
from .plan import _costs, _planner, _query_kinds, _stored
from .plan._calibration import Calibration
from .plan._cells import Cells
from .plan._ladder import Ladder
from .plan._plan import Plan
from .plan._sample import Source

#: Until a scan takes this many nanoseconds, the index is all tail.
_FIRST_PLAN_AT = 200_000
#: A plan is remade when the rows have grown by this factor,
_GROWTH = 3
#: or when this many are removed for each one that is live.
_WASTE = 0.5
#: Cells are calibrated again when this many rows were added or removed for each one that is live,
_CHANGE = 1 / 8
#: and on the latest changes alone after each so many.
_SMALL_CHANGE = 1 / 32
#: They are planned again if a calibration shows queries to have become so much harder.
_DRIFT = 1.4
#: None of this is worth doing for fewer rows.
_FEW_ROWS = 256


class Upkeep:
    MOST_QUERIES = _query_kinds.MOST_QUERIES

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._known: tuple[int, Plan] | None = None

    def plan(self, core: _core.Index) -> Plan:
        """The plan in force."""
        if (text := core.plan()) is not None:
            return _stored.loads(text)
        explicit = self._settings.plan
        return Ladder() if explicit is None else _stored.loads(json.dumps(explicit))

    def after_write(self, core: _core.Index, report: Report | None, is_last: bool = True) -> None:
        """A calibration that is due can wait for the last part of a write."""
        counts = core.counts()
        if self._needs_plan(counts):
            self.replan(core, report)
        elif counts.plan_stamp is not None:
            if self._known is None or self._known[0] != counts.plan_stamp:
                self._known = counts.plan_stamp, self.plan(core)
            plan = self._known[1]
            if is_last and (counts.uncalibrated or 0) >= max(
                _FEW_ROWS, _SMALL_CHANGE * counts.live
            ):
                self._recalibrate(core, counts, report)
            elif is_last and counts.uncalibrated is None and self._is_measured(core, plan):
                self.calibrate(core, report)
            elif counts.tail > plan._tail_limit:
                plan._check_room(counts.live)
                core.flush(report)

    def replan(self, core: _core.Index, report: Report | None) -> None:
        core.check_rows()
        counts = core.counts()
        if (plan := self._settings.plan) is not None:
            _stored.loads(json.dumps(plan))._check_room(counts.live)
        else:
            source = Source(core.sample_distances, core.sample_items)
            plan = _planner.choose(self._settings, _shape(counts), source)._encode()
        core.rebuild(json.dumps(plan, allow_nan=False), report)
        if self._is_measured(core, self.plan(core)):
            self.calibrate(core, report)

    def calibrate(self, core: _core.Index, report: Report | None, baseline: float = 0) -> float:
        """Calibrate the plan if it is cells. Return a query's work over the root of the rows."""
        if core.plan() is None or not isinstance(plan := self.plan(core), Cells):
            return 0
        core.flush(report)
        calibration = _query_kinds.calibrate(core, self._settings.metric, report)
        work = calibration.work(plan._prices, plan._is_loose) / math.sqrt(core.counts().live or 1)
        calibration = dataclasses.replace(calibration, baseline=baseline or work)
        _core.set_calibration(core, calibration.encode())
        return work

    def _recalibrate(self, core: _core.Index, counts: _core.Counts, report: Report | None) -> None:
        old = Calibration.decode(_core.calibration(core) or b"")
        changes = old.changes + (counts.uncalibrated or 0)
        if changes < _CHANGE * counts.live:
            core.flush(report)
            new = _query_kinds.refresh(core, self._settings.metric, old, report)
            _core.set_calibration(core, dataclasses.replace(new, changes=changes).encode())
        elif self.calibrate(core, report, old.baseline) > _DRIFT * old.baseline > 0:
            self.replan(core, report)

    def _is_measured(self, core: _core.Index, plan: Plan) -> bool:
        """Under `recall=1`, the odd query that settles for less can afford a proof."""
        is_cells = isinstance(plan, Cells)
        return is_cells and (self._settings.recall < 1 or _core.queries(core) is not None)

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
