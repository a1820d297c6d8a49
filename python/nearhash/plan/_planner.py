"""Chooses the plan for some data."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from .. import _arguments, _core, _items
from .._errors import InputError
from .._settings import Settings
from .._shingles import Shingles
from . import _costs, _exact, _geometry
from ._cells import MAX_DIM, Cells
from ._fitting import Fitter
from ._ladder import Ladder
from ._plan import Plan
from ._sample import Sample, Sampler, Source


def choose(settings: Settings, shape: _costs.Shape, source: Source) -> Plan:
    """The cheapest plan that keeps the promise of `settings`."""
    if shape.rows < 2:
        return Ladder()
    is_exact = settings.method == "covering" or (
        settings.method is None and (settings.recall == 1 or settings.metric == "tlsh")
    )
    cells = _cells(settings, shape)
    wants_tables = settings.method != "cells" and (cells is None or settings.radius is not None)
    if wants_tables and settings.has_family and not is_exact:
        # Within a radius, cells read every sketch.
        rival = math.inf if cells is None or cells._is_loose else cells._cost(1)
        if tables := _tables(settings, shape, source.distances, _costs.budget(shape), rival):
            return tables
    geometry = None
    if (
        settings.holds_vectors
        and shape.dim
        and (cells or (is_exact and settings.radius is not None))
    ):
        vectors = source.items(_geometry.rows(shape.dim)).view(np.float32).reshape(-1, shape.dim)
        geometry = _geometry.Geometry(settings, shape, vectors)
        if cells is not None and (settings.recall == 1 or not cells._is_loose):
            cells = dataclasses.replace(cells, _axes=geometry.axes())
    if is_exact:
        return _exact.choose(settings, shape, source, cells, geometry)
    return cells or Ladder()


def _tables(
    settings: Settings, shape: _costs.Shape, sampler: Sampler, row_budget: float, rival: float
) -> Plan | None:
    sample = Sample.take(sampler, shape.rows, _costs.row(settings, shape), settings.radius or 0)
    return Fitter(settings, shape, sample, _costs.of(settings, shape)).fit(row_budget, rival)


def _cells(settings: Settings, shape: _costs.Shape) -> Cells | None:
    """The cells for the data, if they are wanted or would pay."""
    if settings.method not in (None, "cells") or settings.metric == "tlsh":
        return None
    if shape.dim is None or shape.dim > MAX_DIM:
        return None
    cells, scan = Cells._for(settings, shape), shape.rows * _costs.row(settings, shape)
    return cells if settings.method == "cells" or cells._cost(0.1) < scan / 2 else None


def fit(
    sample: Any,
    metric: str,
    *,
    n: int | None = None,
    dim: int | None = None,
    p: float | None = None,
    radius: float | None = None,
    threshold: float | None = None,
    recall: float | None = None,
    shingles: Shingles | None = None,
    max_bytes: int | None = None,
) -> Plan:
    """The tables that an index would choose for `n` items like the batch `sample`.

    `n` defaults to the size of the sample, and `max_bytes` limits the size of the buckets. The
    other arguments are those of `create`. If no tables beat a scan, the plan is a scan.
    """
    settings = Settings.checked(
        metric,
        dim=dim,
        p=p,
        radius=radius,
        threshold=threshold,
        recall=recall,
        method="tables",
        shingles=shingles,
    )
    data, found, _ = _items.encode(
        sample,
        settings.metric,
        dim=lambda: settings.dim,
        shingles=settings.shingles,
        threads=_arguments.threads(None),
    )
    if len(data) < 2:
        raise InputError(f"sample must hold at least two items, not {len(data)}")
    if settings.dim not in (None, found):
        raise InputError(f"sample has dimension {found}, but dim is {dim}")
    rows = len(data) if n is None else _arguments.integer("n", n, 1, 2**32)
    budget = None if max_bytes is None else _arguments.integer("max_bytes", max_bytes) / rows
    shape = _costs.Shape(rows, found or None, data.nbytes / len(data))
    sampler = functools.partial(_core.sample_distances, data, found, settings.encode())
    budget = _costs.budget(shape) if budget is None else budget
    return (rows > 1 and _tables(settings, shape, sampler, budget, math.inf)) or Ladder()
