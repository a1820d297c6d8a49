"""Chooses the plan for some data."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments, _core, _items
from .._errors import InputError
from .._items.tlsh import UNARY_BYTES
from .._settings import Settings
from .._shingles import Shingles
from . import _allowances, _costs, _geometry, _masks, _prefixes
from ._cells import MAX_DIM, Cells
from ._covering import Covering
from ._fitting import Fitter, family_for
from ._geometry import Geometry
from ._ladder import Ladder
from ._plan import Plan
from ._sample import Sample, Sampler, Source
from ._tables import Tables

#: Tables and cells serve every radius, and a cover one. To displace them it must be so much faster.
_COVER_LEAD = 1.5
#: A rung leaves room for so many times the rounding of nearly all sampled vectors.
_HEADROOM = 1.2
_SAMPLED_DIGESTS = 8192


def choose(settings: Settings, shape: _costs.Shape, source: Source) -> Plan:
    """The cheapest plan that keeps the promise of `settings`. One that misses nothing keeps any."""
    if shape.rows < 2:
        return Ladder()
    method, radius = settings.method, settings.radius
    is_exact = method == "covering" or (
        method is None and (settings.recall == 1 or settings.metric == "tlsh")
    )
    vectors = geometry = None
    if settings.holds_vectors and shape.dim:
        vectors = source.matrix(_geometry.rows(shape.dim), np.float32)
        geometry = Geometry(settings, shape, vectors)
    if method == "covering":
        return Ladder() if radius is None else _cover(settings, shape, source, geometry)[1]
    cells = _cells(settings, shape)
    if cells and geometry and (settings.recall == 1 or not cells._is_loose):
        cells = dataclasses.replace(cells, _axes=geometry.axes())
    # Exact search for the nearest bit codes reads as much on cells as in a scan.
    is_served = cells and (not is_exact or (geometry and not cells._is_loose))
    if cells and (method == "cells" or (radius is None and is_served)):
        return cells
    scan = shape.rows * _costs.row(settings, shape)
    # Exact buckets must save enough to pay for their building.
    options: list[tuple[float, Plan]] = [(scan / 2, Ladder())] if is_exact else []
    if cells:
        options.append((_cells_cost(settings, shape, source, cells, geometry), cells))
    if settings.has_family and not is_exact and method != "cells":
        tables = _tables(settings, shape, source.distances, vectors, _costs.budget(shape))
        options += [tables] if tables else []
    if radius is not None and method is None:
        cost, cover = _cover(settings, shape, source, geometry)
        if cost < scan / 2:
            options.append((cost if is_exact else _COVER_LEAD * cost, cover))
    return min(options, key=lambda option: option[0], default=(scan, Ladder()))[1]


def _sample(settings: Settings, shape: _costs.Shape, sampler: Sampler) -> Sample:
    return Sample.take(sampler, shape.rows, _costs.row(settings, shape), settings.radius or 0)


def _tables(
    settings: Settings,
    shape: _costs.Shape,
    sampler: Sampler,
    vectors: NDArray[Any] | None,
    row_budget: float,
) -> tuple[float, Tables] | None:
    reach = settings.radius or 0
    if vectors is not None:
        reach = _allowances.rounded_radius(family_for(settings, shape), vectors, reach, _HEADROOM)
    sample = _sample(settings, shape, sampler)
    return Fitter(settings, shape, sample, _costs.of(settings, shape), reach).fit(row_budget)


def _cover(
    settings: Settings, shape: _costs.Shape, source: Source, geometry: Geometry | None
) -> tuple[float, Covering]:
    """The cost of a query under the cheapest cover of the radius, and that cover."""
    if geometry is not None:
        return geometry.grid()
    if settings.metric == "jaccard":
        return _prefixes.fit(settings, shape, source)
    bits, sampler = shape.dim or 1, source.distances
    if settings.metric == "tlsh":
        planes = source.matrix(_SAMPLED_DIGESTS, np.uint8)[:, :UNARY_BYTES].copy()
        bits, metric = 8 * UNARY_BYTES, '{"metric": "hamming"}'
        sampler = functools.partial(_core.sample_distances, planes, bits, metric)
    sample = _sample(settings, shape, sampler)
    return _masks.fit(settings, shape, bits, sample, _costs.budget(shape))


def _cells_cost(
    settings: Settings, shape: _costs.Shape, source: Source, cells: Cells, geometry: Geometry | None
) -> float:
    """That of a query within the radius, or without one for the nearest row."""
    is_exact, radius = settings.recall == 1, settings.radius
    if geometry is None:
        return math.inf if is_exact else cells._cost(1)
    if radius is None:
        nearest = _sample(settings, shape, source.distances).nearest
        radius = float(np.median(nearest)) if len(nearest) else 0
    exact = geometry.cells_cost(cells, radius)
    # A proof reads the same buckets, and at worst every sketch.
    return exact if is_exact or cells._is_loose else min(exact, cells._cost(1))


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
    vectors = None
    if isinstance(data, np.ndarray) and settings.holds_vectors:
        vectors = data[:: math.ceil(len(data) / _geometry.rows(found))].copy()
    tables = _tables(settings, shape, sampler, vectors, budget) if rows > 1 else None
    return tables[1] if tables else Ladder()
