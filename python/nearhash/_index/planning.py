"""Answers what the core's upkeep asks: a plan, or a calibration. The core says when each is due."""

from __future__ import annotations

import dataclasses
import functools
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
from ..plan._shared.plan import spec_of
from ..plan._shared.sample import RowSource


class Planner:
    """For one question. `_core.pyi` describes the methods."""

    def __init__(self, reader: _core.Reader, report: Report | None) -> None:
        self._reader, self._report = reader, report
        self._counts = reader.counts()

    def row_cost(self) -> tuple[float, float]:
        return cost_model.row_terms(self._settings, is_sparse=self._counts.is_sparse)

    def choose(self, may_have_graph: bool) -> str:
        if (explicit := self._settings.plan) is not None:
            text = json.dumps(explicit, allow_nan=False)
            spec_of(_stored.loads(text)).check_room(self._counts.live)
            return text
        source = RowSource(
            functools.partial(_core.stored_distances, self._reader),
            functools.partial(_core.sample_items, self._reader),
        )
        return _planner.choose(self._settings, self._size(), source, may_have_graph).to_json()

    def grow(self, share: float) -> str:
        return self._cells().grown(self._settings, self._size(), share).to_json()

    def check_room(self) -> None:
        spec_of(_stored.loads(self._reader.plan() or "")).check_room(self._counts.live)

    def survey(
        self, share: float, has_unlike_changes: bool
    ) -> tuple[bytes, float | None, str | None]:
        stored = _core.calibration(self._reader)
        old = Calibration.decode(stored) if stored else None
        metric, plan, without_graph = self._settings.metric, self._cells(), None
        new = query_kinds.survey(
            self._reader, metric, old, share, has_unlike_changes, plan.graph_lines > 0, self._report
        )
        is_first_whole = new.turns >= 0 and (old is None or old.turns < 0)
        if is_first_whole and plan.graph_lines and not self._keeps_graph(new):
            new = query_kinds.without(new, *query_kinds.GRAPH_KINDS)
            new = dataclasses.replace(new, walks={}, walk_counts=())
            without_graph = dataclasses.replace(plan, graph_lines=0).to_json()
        # No new plan would make queries into a removed region cheaper.
        if new.turns < 0 or not (work := self._work(query_kinds.without(new, "removed"))):
            return new.encode(), None, without_graph
        baseline = old.baseline if old else 0
        if not old or math.floor(new.turns) > math.floor(old.turns):
            new = dataclasses.replace(new, baseline=min(baseline or work, work))
        return new.encode(), work / baseline if baseline else None, without_graph

    @property
    def _settings(self) -> Settings:
        return Settings.decode(self._reader.settings())

    def _cells(self) -> CellsSpec:
        cells = spec_of(_stored.loads(self._reader.plan() or ""))
        assert isinstance(cells, CellsSpec)
        return cells

    def _keeps_graph(self, calibration: Calibration) -> bool:
        settings = self._settings
        return settings.plan is not None or self._cells().graph_pays(calibration, settings.recall)

    def _size(self) -> cost_model.DataSize:
        counts = self._counts
        item_bytes = counts.item_bytes / max(1, counts.live + counts.removed)
        return cost_model.DataSize(counts.live, counts.dim, item_bytes, counts.is_sparse)

    def _work(self, calibration: Calibration) -> float:
        """A query's work over the root of the rows."""
        plan = self._cells()
        with decoding("plan or calibration"):
            work = calibration.work(plan.prices, plan.is_loose)
        return work / math.sqrt(self._counts.live or 1)
