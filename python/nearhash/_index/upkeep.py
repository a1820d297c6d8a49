"""Decides, at the end of each write, whether to flush, split buckets, calibrate or plan anew."""

from __future__ import annotations

import dataclasses
import json
import math

from .. import _core
from .._common.progress import Report
from .._errors import decoding
from .._inputs.settings import Settings
from ..plan import _planner, _stored
from ..plan._cells import query_kinds
from ..plan._cells.calibration import Calibration
from ..plan._cells.plan import CellsSpec
from ..plan._shared import cost_model
from ..plan._shared.ladder import Scan
from ..plan._shared.plan import Plan, spec_of
from ..plan._shared.sample import RowSource
from ..plan._shared.spec import PlanSpec

#: Until a scan takes this many nanoseconds, the index is all tail.
_FIRST_PLAN_AT = 200_000
#: A plan is remade when the rows have grown by this factor,
_GROWTH = 3
#: or when this many are removed for each one that is live.
_WASTE = 0.5
#: From so many rows on, cells follow the growth by splitting buckets, which keeps writes short.
_SPLIT_FROM = 8000
#: They are split, and their calibration is renewed, after so many changes for each live row.
_STEP = 1 / 32
#: They are planned again if a calibration shows queries to have become so much harder,
_DRIFT = 1.4
#: but not before so many changes for each live row.
_CHANGE = 1 / 8
#: The first filter after each commit reads the payloads whose terms are not stored: up to so many.
_RECENT_PAYLOADS = 512
#: None of this is worth doing for fewer rows.
_FEW_ROWS = 256


class Upkeep:
    MOST_QUERIES = query_kinds.MOST_QUERIES

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._known: tuple[int, PlanSpec] | None = None

    def plan(self, core: _core.Index) -> Plan:
        """The plan in force."""
        if (text := core.plan()) is not None:
            return _stored.loads(text)
        explicit = self._settings.plan
        return Scan() if explicit is None else _stored.loads(json.dumps(explicit))

    def after_write(self, core: _core.Index, report: Report | None, is_last: bool = True) -> None:
        """A calibration that is due can wait for the last part of a write."""
        counts = core.counts()
        plan = self._made_plan(core, counts)
        if self._needs_plan(counts, plan):
            self.replan(core, report)
        elif plan is not None:
            is_stale = is_last and (counts.uncalibrated or 0) >= max(_FEW_ROWS, _STEP * counts.live)
            # A split that is only just due leaves this write to the calibration.
            step = 2 * _STEP if is_stale else _STEP
            if (cells := self._splitting(plan)) and counts.live >= (1 + step) * cells.rows:
                grown = cells.grown(self._settings, _size(counts))
                core.split_buckets(grown.to_json(), report)
            if is_stale:
                self._renew(core, plan, report)
            elif is_last and counts.uncalibrated is None and self._is_measured(core, plan):
                self.calibrate(core, report)
            elif counts.tail > plan.tail:
                plan.check_room(counts.live)
                core.flush(report)
        if is_last and core.counts().recent_payloads >= _RECENT_PAYLOADS:
            core.flush_terms(report)

    def replan(self, core: _core.Index, report: Report | None) -> None:
        core.check_rows()
        counts = core.counts()
        if (plan := self._settings.plan) is not None:
            spec_of(_stored.loads(json.dumps(plan))).check_room(counts.live)
        else:
            source = RowSource(core.sample_distances, core.sample_items)
            plan = _planner.choose(self._settings, _size(counts), source).encode()
        core.rebuild(json.dumps(plan, allow_nan=False), report)
        if self._is_measured(core, spec_of(self.plan(core))):
            self.calibrate(core, report)

    def calibrate(self, core: _core.Index, report: Report | None) -> None:
        """Calibrate the plan if it is cells."""
        if core.plan() is not None and isinstance(plan := spec_of(self.plan(core)), CellsSpec):
            core.flush(report)
            new = query_kinds.calibrate(core, self._settings.metric, report)
            new = dataclasses.replace(new, baseline=_work(core, plan, new))
            _core.set_calibration(core, new.encode())

    def _renew(self, core: _core.Index, plan: PlanSpec, report: Report | None) -> None:
        core.flush(report)
        old = Calibration.decode(_core.calibration(core) or b"")
        new = query_kinds.renew(core, self._settings.metric, old, report)
        counts = core.counts()
        changes = counts.live + 2 * counts.removed - (counts.planned or 0)
        if isinstance(plan, CellsSpec) and changes >= _CHANGE * counts.live:
            work = _work(core, plan, new)
            if work > _DRIFT * old.baseline > 0:
                self.replan(core, report)
                return
            if work and int(new.turns) > int(old.turns):
                new = dataclasses.replace(new, baseline=min(old.baseline or work, work))
        _core.set_calibration(core, new.encode())

    def _made_plan(self, core: _core.Index, counts: _core.Counts) -> PlanSpec | None:
        if counts.plan_stamp is None:
            return None
        if self._known is None or self._known[0] != counts.plan_stamp:
            self._known = counts.plan_stamp, spec_of(self.plan(core))
        return self._known[1]

    def _splitting(self, plan: PlanSpec | None) -> CellsSpec | None:
        """`plan`, if it grows by splitting. With a radius, more rows may call for other methods."""
        settings = self._settings
        is_settled = settings.radius is None or settings.method == "cells"
        if isinstance(plan, CellsSpec) and settings.plan is None and is_settled:
            return plan if plan.rows >= _SPLIT_FROM else None
        return None

    def _is_measured(self, core: _core.Index, plan: PlanSpec) -> bool:
        """Under `recall=1`, the odd query that settles for less can afford a proof."""
        is_cells = isinstance(plan, CellsSpec)
        return is_cells and (self._settings.recall < 1 or _core.queries(core) is not None)

    def _needs_plan(self, counts: _core.Counts, plan: PlanSpec | None) -> bool:
        if counts.removed >= max(_FEW_ROWS, _WASTE * counts.live):
            return True
        if counts.planned is not None:
            # A write that brings so many of the rows takes about as long as a new plan anyway.
            is_affordable = self._splitting(plan) is None or _GROWTH * counts.tail >= counts.live
            return is_affordable and counts.live >= max(_FEW_ROWS, _GROWTH * counts.planned)
        if self._settings.plan is not None:
            return counts.live > 0
        scan = counts.live * cost_model.row(self._settings, size := _size(counts))
        # Lists are fitted to nothing, so they serve a few long items too.
        is_enough = counts.live >= _FEW_ROWS or _planner.is_inverted(self._settings, size)
        return is_enough and scan > _FIRST_PLAN_AT


def _work(core: _core.Index, plan: CellsSpec, calibration: Calibration) -> float:
    """A query's work over the root of the rows, without what the latest changes add to it."""
    with decoding("plan or calibration"):
        work = query_kinds.lasting(calibration).work(plan.prices, plan.is_loose)
    return work / math.sqrt(core.counts().live or 1)


def _size(counts: _core.Counts) -> cost_model.DataSize:
    item_bytes = counts.item_bytes / max(1, counts.live + counts.removed)
    return cost_model.DataSize(counts.live, counts.dim, item_bytes, counts.is_sparse)
