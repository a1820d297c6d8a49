"""Decides, at the end of each write, whether to flush the tail, calibrate, or plan anew."""

from __future__ import annotations

import dataclasses
import json

import numpy as np

from . import _core
from ._progress import Report
from ._settings import Settings
from .plan import _calibration, _costs, _planner, _stored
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
#: and planned again if that shows queries to have become so much harder.
_DRIFT = 1.4
#: None of this is worth doing for fewer rows.
_FEW_ROWS = 256


class Upkeep:
    MOST_QUERIES = _calibration.MOST_QUERIES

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
            if is_last and (counts.uncalibrated or 0) >= max(_FEW_ROWS, _CHANGE * counts.live):
                self._recalibrate(core, report)
            elif counts.tail > self._known[1]._tail_limit:
                self._known[1]._check_room(counts.live)
                core.flush(report)

    def replan(self, core: _core.Index, report: Report | None) -> None:
        core.check_rows()
        counts = core.counts()
        if (plan := self._settings.plan) is not None:
            _stored.loads(json.dumps(plan))._check_room(counts.live)
        else:
            source = Source(
                core.sample_distances, lambda n: np.frombuffer(core.sample_items(n), "u1")
            )
            plan = _planner.choose(self._settings, _shape(counts), source)._encode()
        core.rebuild(json.dumps(plan, allow_nan=False), report)
        # The odd query that settles for less than the exact answer can afford a proof.
        if self._settings.recall < 1:
            self.calibrate(core, report)

    def calibrate(self, core: _core.Index, report: Report | None, baseline: float = 0) -> float:
        """Calibrate the plan if it is cells, and return the strain."""
        if core.plan() is None or not isinstance(plan := self.plan(core), Cells):
            return 0
        core.flush(report)
        survey = _calibration.QUERIES, _calibration.NEIGHBOURS, 1 - _calibration.UNSEEN
        calibration = Calibration.observed(*core.observe(*survey, report))
        strain = calibration.strain(plan._prices, plan._is_loose)
        core.set_calibration(dataclasses.replace(calibration, baseline=baseline or strain).encode())
        return strain

    def _recalibrate(self, core: _core.Index, report: Report | None) -> None:
        baseline = Calibration.decode(core.calibration() or b"").baseline
        if self.calibrate(core, report, baseline) > _DRIFT * baseline:
            self.replan(core, report)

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
