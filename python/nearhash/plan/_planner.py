"""Chooses the plan for some data."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common import checks
from .._errors import InputError
from .._inputs.items import Batch, encode_items
from .._inputs.items.tlsh import UNARY_BYTES
from .._inputs.settings import Settings
from .._inputs.shingles import Shingles
from .._naming import public
from ._cells.exact import choose_axes, exact_query_cost
from ._cells.graph import choose_lines
from ._cells.plan import CellsSpec
from ._covering.grid_fitting import fit_grid
from ._covering.masks import fit_masks
from ._covering.pieces import fit_pieces
from ._covering.plan import CoveringSpec
from ._covering.prefixes import fit_prefixes
from ._inverted import InvertedSpec
from ._shared import cost_model
from ._shared.geometry import Geometry, sample_rows
from ._shared.ladder import Scan, ScanSpec
from ._shared.plan import Plan
from ._shared.sample import RowSource, Sample, Sampler
from ._shared.spec import PlanSpec
from ._tables import allowances
from ._tables.fitting import TableFitter, family_for
from ._tables.plan import Tables, TablesSpec

#: Tables and cells serve every radius, and a cover one. To displace them it must be so much faster.
_COVER_LEAD = 1.5
#: A rung leaves room for so many times the rounding of nearly all sampled vectors.
_HEADROOM = 1.2
_SAMPLED_DIGESTS = 8192


def choose(
    settings: Settings, size: cost_model.DataSize, source: RowSource, may_have_graph: bool
) -> PlanSpec:
    """The cheapest plan that keeps the promise of `settings`. One that misses nothing keeps any."""
    if settings.metric == "overlap" or size.is_sparse:
        return InvertedSpec.for_data(settings, size)
    if settings.metric == "tanimoto":
        return InvertedSpec.for_fingerprints(size) or ScanSpec()
    if size.rows < 2:
        return ScanSpec()
    if settings.metric == "edit":
        return fit_pieces(settings, size)
    method, radius = settings.method, settings.radius
    is_exact = method == "covering" or (
        method is None and (settings.recall == 1 or settings.metric == "tlsh")
    )
    vectors = geometry = None
    if settings.holds_vectors and size.dim:
        vectors = source.matrix(sample_rows(size.dim), np.float32)
        geometry = Geometry(settings, size, vectors)
    if method == "covering":
        return ScanSpec() if radius is None else _cover(settings, size, source, geometry)[1]
    cells = _cells(settings, size)
    # Exact search for the nearest bit codes reads as much on cells as in a scan.
    is_served = cells and (not is_exact or (geometry and not cells.is_loose))
    if cells and geometry and method is None and _is_rotation_too_large(cells, size):
        if radius is None:
            return ScanSpec()
        cells = None
    if cells and geometry and (settings.recall == 1 or not cells.is_loose):
        cells = dataclasses.replace(cells, axes=choose_axes(geometry))
    if cells and geometry and may_have_graph:
        cells = dataclasses.replace(cells, graph_lines=choose_lines(geometry))
    if cells and (method == "cells" or (radius is None and is_served)):
        return cells
    scan = size.rows * cost_model.row(settings, size)
    # Exact buckets must save enough to pay for their building.
    options: list[tuple[float, PlanSpec]] = [(scan / 2, ScanSpec())] if is_exact else []
    if cells:
        options.append((_cells_cost(settings, size, source, cells, geometry), cells))
    if settings.has_family and not is_exact and method != "cells":
        tables = _tables(settings, size, source.distances, vectors, cost_model.budget(size))
        options += [tables] if tables else []
    if radius is not None and method is None:
        cost, cover = _cover(settings, size, source, geometry)
        if cost < scan / 2:
            options.append((cost if is_exact else _COVER_LEAD * cost, cover))
    return min(options, key=lambda option: option[0], default=(scan, ScanSpec()))[1]


def _sample(settings: Settings, size: cost_model.DataSize, sampler: Sampler) -> Sample:
    return Sample.take(sampler, size.rows, cost_model.row(settings, size), settings.radius or 0)


def _tables(
    settings: Settings,
    size: cost_model.DataSize,
    sampler: Sampler,
    vectors: NDArray[Any] | None,
    row_budget: float,
) -> tuple[float, TablesSpec] | None:
    radius = settings.radius or 0
    if vectors is not None:
        radius = allowances.rounded_radius(family_for(settings, size), vectors, radius, _HEADROOM)
    sample = _sample(settings, size, sampler)
    return TableFitter(settings, size, sample, cost_model.of(settings, size), radius).fit(
        row_budget
    )


def _cover(
    settings: Settings, size: cost_model.DataSize, source: RowSource, geometry: Geometry | None
) -> tuple[float, CoveringSpec]:
    """The cost of a query under the cheapest cover of the radius, and that cover."""
    if geometry is not None:
        return fit_grid(geometry)
    if settings.metric == "jaccard":
        return fit_prefixes(settings, size, source)
    bits, sampler = size.dim or 1, source.distances
    if settings.metric == "tlsh":
        planes = source.matrix(_SAMPLED_DIGESTS, np.uint8)[:, :UNARY_BYTES].copy()
        bits, metric = 8 * UNARY_BYTES, '{"metric": "hamming"}'
        sampler = functools.partial(_core.sample_distances, Batch(planes, bits), metric)
    sample = _sample(settings, size, sampler)
    return fit_masks(settings, size, bits, sample, cost_model.budget(size))


def _cells_cost(
    settings: Settings,
    size: cost_model.DataSize,
    source: RowSource,
    cells: CellsSpec,
    geometry: Geometry | None,
) -> float:
    """That of a query within the radius, or without one for the nearest row."""
    is_exact, radius = settings.recall == 1, settings.radius
    if geometry is None:
        return math.inf if is_exact else cells.cost(1)
    if radius is None:
        nearest = _sample(settings, size, source.distances).nearest
        radius = float(np.median(nearest)) if len(nearest) else 0
    exact = exact_query_cost(geometry, cells, radius)
    # A proof reads the same buckets, and at worst every sketch.
    return exact if is_exact or cells.is_loose else min(exact, cells.cost(1))


def _cells(settings: Settings, size: cost_model.DataSize) -> CellsSpec | None:
    """The cells for the data, if they are wanted or would pay."""
    if settings.method not in (None, "cells") or settings.metric == "tlsh":
        return None
    if size.dim is None or size.dim > cost_model.MAX_ROTATED_DIM:
        return None
    cells, scan = CellsSpec.for_data(settings, size), size.rows * cost_model.row(settings, size)
    return cells if settings.method == "cells" or cells.cost(0.1) < scan / 2 else None


def _is_rotation_too_large(cells: CellsSpec, size: cost_model.DataSize) -> bool:
    """One that outweighs the rows takes as long to draw as thousands of scans."""
    return 4 * cells.dim * cells.bits > size.rows * size.item_bytes


@public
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
    batch = encode_items(
        sample,
        settings.metric,
        dim=lambda: settings.dim,
        shingles=settings.shingles,
        threads=checks.threads(None),
    )
    data, found = batch.data, batch.dim
    if len(data) < 2:
        raise InputError(f"sample must hold at least two items, not {len(data)}")
    if settings.dim not in (None, found):
        raise InputError(f"sample has dimension {found}, but dim is {dim}")
    rows = len(data) if n is None else checks.integer("n", n, 1, 2**32)
    budget = None if max_bytes is None else checks.integer("max_bytes", max_bytes) / rows
    size = cost_model.DataSize(rows, found or None, data.nbytes / len(data))
    sampler = functools.partial(_core.sample_distances, batch, settings.encode())
    budget = cost_model.budget(size) if budget is None else budget
    vectors = None
    if isinstance(data, np.ndarray) and settings.holds_vectors:
        vectors = data[:: math.ceil(len(data) / sample_rows(found))].copy()
    tables = _tables(settings, size, sampler, vectors, budget) if rows > 1 else None
    return Tables(tables[1]) if tables else Scan()
