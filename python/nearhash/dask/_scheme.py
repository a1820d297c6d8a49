"""One plan for all partitions, from a sample that does not depend on them."""

from __future__ import annotations

import functools
import json
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._errors import InputError
from .._laws import Law
from .._settings import Settings
from ..plan import _allowances, _costs, _stored
from ..plan._fitting import Fitter, family_for
from ..plan._ladder import Rung
from ..plan._sample import Sample
from ..plan._tables import Tables
from ._blocks import Block, Packed, concatenate, contents, take, unpack
from ._flow import Flow, Ref

#: The most items and bytes of the sample.
_ITEMS, _BYTES = 1024, 4 << 20
#: A rung leaves room for so many times the rounding of nearly all sampled items.
_HEADROOM = 4
#: A candidate's way through two shuffles, in nanoseconds, and that of each byte of its item.
_CANDIDATE, _BYTE = 2000, 4
#: The most rows that may share one bucket for want of tables.
_UNHASHED = 5000


@dataclass(frozen=True)
class Scheme:
    """How to hash, in the core's terms. Without a `plan`, all rows share one bucket."""

    plan: str | None
    rung: str
    #: The radius that the rung covers.
    reach: float
    centre: Packed
    dim: int

    def hasher(self, settings: Settings) -> _core.Hasher | None:
        if self.plan is None:
            return None
        return _core.Hasher(self.plan, settings.seed, *unpack(self.centre, self.dim, settings)[:2])


def scheme(flow: Flow, blocks: list[Ref], settings: Settings) -> Ref:
    return flow.add(_choose, flow.reduce(_merge, flow.map(_survey, blocks)), settings)


@dataclass(frozen=True)
class _Survey:
    """The size of some partitions, and those of their items that have the least digests."""

    rows: int
    nbytes: int
    dim: int
    #: The first of the partitions.
    number: int
    items: Packed
    digests: NDArray[np.uint64]
    #: No item with a greater digest belongs to the sample.
    end: int

    def __sizeof__(self) -> int:
        return int(self.items.nbytes)

    def thinned(self) -> _Survey:
        digests, order = np.unique(self.digests, return_index=True)
        sizes = np.diff(contents(self.items)[1])[order]
        fits = (np.cumsum(sizes) - sizes <= _BYTES) & (digests <= np.uint64(self.end))
        count = min(_ITEMS, int(fits.sum()))
        items = take(self.items, order[:count])
        end = self.end if count == len(digests) else min(self.end, int(digests[count]) - 1)
        return _Survey(self.rows, self.nbytes, self.dim, self.number, items, digests[:count], end)


def _survey(block: Block) -> _Survey:
    nbytes, end = block.stored[0].nbytes, 2**64 - 1
    whole = _Survey(len(block), nbytes, block.dim, block.number, block.items, block.digests, end)
    return whole.thinned()


def _merge(surveys: list[_Survey]) -> _Survey:
    first, *others = filled = [it for it in surveys if it.rows] or surveys[:1]
    for other in others:
        if other.dim != first.dim:
            raise InputError(
                f"partition {other.number}, row 0 has dimension {other.dim}, "
                f"but the rows of partition {first.number} have {first.dim}"
            )
    return _Survey(
        sum(it.rows for it in filled),
        sum(it.nbytes for it in filled),
        first.dim,
        first.number,
        concatenate([it.items for it in filled]),
        np.concatenate([it.digests for it in filled]),
        min(it.end for it in filled),
    ).thinned()


def _choose(survey: _Survey, settings: Settings) -> Scheme:
    dim, radius = survey.dim, settings.radius or 0
    count = min(_allowances.CENTRE_ROWS, len(survey.items))
    centre = survey.items.take(np.arange(count * settings.holds_vectors))
    if survey.rows > 1 and (tables := _tables(survey, settings)):
        needed = _reach(survey, settings, tables._key.family)
        for rung in tables._ladder_for(settings.recall):
            if rung.radius >= needed:
                plan = json.dumps(tables._encode(), allow_nan=False)
                return Scheme(plan, json.dumps(vars(rung)), rung.radius, centre, dim)
    if survey.rows > _UNHASHED:
        raise InputError(
            f"no tables reach the radius {radius:g} with recall {settings.recall:g} on this data; "
            "give recall=1, which compares each partition with all others"
        )
    return Scheme(None, json.dumps(vars(Rung(0, 0, 0, 0))), 0, centre, dim)


def _tables(survey: _Survey, settings: Settings) -> Tables | None:
    if settings.plan is not None:
        given = _stored.loads(json.dumps(settings.plan))
        return given if isinstance(given, Tables) else None
    shape = _costs.Shape(survey.rows, survey.dim or None, survey.nbytes / survey.rows)
    # A flood may leave one distinct item, and a distance takes two.
    items = survey.items if len(survey.items) > 1 else survey.items.take([0, 0])
    batch = unpack(items, survey.dim, settings)
    sampler = functools.partial(_core.sample_distances, *batch[:2], settings.encode())
    sample = Sample.take(sampler, shape.rows, _costs.row(settings, shape), settings.radius or 0)
    candidate = _CANDIDATE + _BYTE * shape.item_bytes
    costs = _costs.Costs(posting=_costs.POSTING, candidate=candidate, row=candidate)
    reach = _reach(survey, settings, family_for(settings, shape))
    fitted = Fitter(settings, shape, sample, costs, reach).fit(math.inf)
    return fitted[1] if fitted else None


def _reach(survey: _Survey, settings: Settings, family: Law) -> float:
    """The radius that a rung must cover, with room for rounding."""
    items, radius = unpack(survey.items, survey.dim, settings).data, settings.radius or 0
    if family.name not in ("stable", "hyperplanes") or not isinstance(items, np.ndarray):
        return radius
    return _allowances.rounded_radius(family, items, radius, _HEADROOM)
