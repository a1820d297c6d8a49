"""Chooses the cheapest plan that misses nothing."""

from __future__ import annotations

import functools
import math

import numpy as np

from .. import _core
from .._items.tlsh import UNARY_BYTES
from .._settings import Settings
from . import _costs, _masks
from ._cells import Cells
from ._covering import Covering
from ._geometry import Geometry
from ._ladder import Ladder
from ._plan import Plan
from ._sample import Sample, Source

#: About how many tokens are counted to find the rare ones.
_COUNTED_TOKENS = 6e6
_SAMPLED_DIGESTS = 8192


def choose(
    settings: Settings,
    shape: _costs.Shape,
    source: Source,
    cells: Cells | None,
    geometry: Geometry | None,
) -> Plan:
    """`geometry` is that of vectors, and `cells` are those that would serve a lower recall."""
    row, radius = _costs.row(settings, shape), settings.radius
    sample = functools.partial(Sample.take, rows=shape.rows, row_cost=row, radius=radius or 0)
    # Buckets must save enough to pay for their building.
    options: list[tuple[float, Plan]] = [(shape.rows * row / 2, Ladder())]
    # For bit codes, an exact query on cells reads as much as a scan does.
    if cells is not None and geometry is not None:
        if radius is None and not cells._is_loose:
            return cells
        nearest = [radius] if radius is not None else sample(source.distances).nearest
        typical = float(np.median(nearest)) if len(nearest) else 0
        options.append((geometry.cells_cost(cells, typical), cells))
    if radius is not None:
        if geometry is not None:
            covering = geometry.grid()
        elif settings.metric == "jaccard":
            covering = _prefixes(settings, shape, radius)
        elif settings.metric == "tlsh":
            planes = source.items(_SAMPLED_DIGESTS).reshape(-1, UNARY_BYTES + 3)[:, :UNARY_BYTES]
            bits, metric = 8 * UNARY_BYTES, '{"metric": "hamming"}'
            sampler = functools.partial(_core.sample_distances, planes.copy(), bits, metric)
            covering = _masks.fit(settings, shape, bits, sample(sampler), _costs.budget(shape))
        else:
            bits, budget = shape.dim or 1, _costs.budget(shape)
            covering = _masks.fit(settings, shape, bits, sample(source.distances), budget)
        if settings.method == "covering":
            return covering[1]
        options.append(covering)
    return min(options, key=lambda option: option[0])[1]


def _prefixes(settings: Settings, shape: _costs.Shape, radius: float) -> tuple[float, Covering]:
    tokens = max(1.0, shape.item_bytes / 8)
    prefix = min(radius, 1) * tokens + 1
    counted = math.ceil(min(shape.rows, _COUNTED_TOKENS / tokens))
    cost = prefix * _costs.FIND if radius < 1 else math.inf
    return cost, Covering._fitted(
        settings,
        shape,
        prefix * _costs.FIND,
        _costs.POSTING,
        tables=16,
        _cover={
            "name": "prefixes",
            "sample": counted,
            "counter_bits": min(max(math.ceil(math.log2(counted * tokens)), 8), 23),
        },
        _title="a prefix filter, with the rare tokens first",
        _postings=prefix,
    )
