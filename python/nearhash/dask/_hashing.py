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
from .._inputs.settings import Settings
from ..families._laws import Law
from ..plan import _stored
from ..plan._shared import cost_model
from ..plan._shared.ladder import Rung
from ..plan._shared.plan import spec_of
from ..plan._shared.sample import Sample
from ..plan._tables import allowances
from ..plan._tables.fitting import TableFitter, family_for
from ..plan._tables.plan import TablesSpec
from ._blocks import Block, Packed, concatenate, contents, take, unlike, unpack
from ._graph import Ref, TaskGraph

#: The most items and bytes of the sample.
_ITEMS, _BYTES = 1024, 4 << 20
#: A rung leaves room for so many times the rounding of nearly all sampled items.
_HEADROOM = 4
#: A candidate's way through two shuffles, in nanoseconds, and that of each byte of its item.
_CANDIDATE, _BYTE = 2000, 4
#: The most rows that may share one bucket for want of tables.
_UNHASHED = 5000


@dataclass(frozen=True)
class Hashing:
    """How to hash, in the core's terms. Without a `plan`, all rows share one bucket."""

    plan: str | None
    rung: str
    #: The radius that the rung covers.
    widened_radius: float
    centre: Packed
    dim: int

    def hasher(self, settings: Settings) -> _core.Hasher | None:
        if self.plan is None:
            return None
        return _core.Hasher(self.plan, settings.seed, unpack(self.centre, self.dim, settings))


def choose_hashing(graph: TaskGraph, blocks: list[Ref], settings: Settings) -> Ref:
    return graph.add(_choose, graph.reduce(_merge, graph.map(_sample_block, blocks)), settings)


@dataclass(frozen=True)
class _ItemSample:
    """The size of some partitions, and those of their items that have the least hashes."""

    rows: int
    nbytes: int
    dim: int
    #: The first of the partitions.
    number: int
    items: Packed
    item_hashes: NDArray[np.uint64]
    #: No item with a greater hash belongs to the sample.
    end: int

    def __sizeof__(self) -> int:
        return int(self.items.nbytes)

    def thinned(self) -> _ItemSample:
        item_hashes, order = np.unique(self.item_hashes, return_index=True)
        sizes = np.diff(contents(self.items)[1])[order]
        fits = (np.cumsum(sizes) - sizes <= _BYTES) & (item_hashes <= np.uint64(self.end))
        count = min(_ITEMS, int(fits.sum()))
        items = take(self.items, order[:count])
        end = self.end if count == len(item_hashes) else min(self.end, int(item_hashes[count]) - 1)
        return _ItemSample(
            self.rows, self.nbytes, self.dim, self.number, items, item_hashes[:count], end
        )


def _sample_block(block: Block) -> _ItemSample:
    nbytes, end = block.stored[0].nbytes, 2**64 - 1
    whole = _ItemSample(
        len(block), nbytes, block.dim, block.number, block.items, block.item_hashes, end
    )
    return whole.thinned()


def _merge(samples: list[_ItemSample]) -> _ItemSample:
    first, *others = filled = [it for it in samples if it.rows] or samples[:1]
    for other in others:
        if other.dim != first.dim:
            raise unlike(other.number, other.dim, first.number, first.dim)
    return _ItemSample(
        sum(it.rows for it in filled),
        sum(it.nbytes for it in filled),
        first.dim,
        first.number,
        concatenate([it.items for it in filled]),
        np.concatenate([it.item_hashes for it in filled]),
        min(it.end for it in filled),
    ).thinned()


def _choose(sampled: _ItemSample, settings: Settings) -> Hashing:
    dim, radius = sampled.dim, settings.radius or 0
    count = min(allowances.CENTRE_ROWS, len(sampled.items))
    centre = sampled.items.take(np.arange(count * settings.holds_vectors))
    if sampled.rows > 1 and (tables := _tables(sampled, settings)):
        needed = _widened_radius(sampled, settings, tables.key.family)
        for rung in tables.ladder_for(settings.recall):
            if rung.radius >= needed:
                plan = tables.to_json()
                return Hashing(plan, json.dumps(vars(rung)), rung.radius, centre, dim)
    if sampled.rows > _UNHASHED:
        raise InputError(
            f"no tables reach the radius {radius:g} with recall {settings.recall:g} on this data; "
            "give recall=1, which compares each partition with all others"
        )
    return Hashing(None, json.dumps(vars(Rung(0, 0, 0, 0))), 0, centre, dim)


def _tables(sampled: _ItemSample, settings: Settings) -> TablesSpec | None:
    if settings.plan is not None:
        given = spec_of(_stored.loads(json.dumps(settings.plan)))
        return given if isinstance(given, TablesSpec) else None
    size = cost_model.DataSize(sampled.rows, sampled.dim or None, sampled.nbytes / sampled.rows)
    # A flood may leave one distinct item, and a distance takes two.
    items = sampled.items if len(sampled.items) > 1 else sampled.items.take([0, 0])
    batch = unpack(items, sampled.dim, settings)
    sampler = functools.partial(_core.sample_distances, batch, settings.encode())
    sample = Sample.take(sampler, size.rows, cost_model.row(settings, size), settings.radius or 0)
    candidate = _CANDIDATE + _BYTE * size.item_bytes
    costs = cost_model.Costs(posting=cost_model.POSTING, candidate=candidate, row=candidate)
    widened_radius = _widened_radius(sampled, settings, family_for(settings, size))
    fitted = TableFitter(settings, size, sample, costs, widened_radius).fit(math.inf)
    return fitted[1] if fitted else None


def _widened_radius(sampled: _ItemSample, settings: Settings, family: Law) -> float:
    """The radius that a rung must cover, with room for rounding."""
    items, radius = unpack(sampled.items, sampled.dim, settings).data, settings.radius or 0
    if family.name not in ("stable", "hyperplanes") or not isinstance(items, np.ndarray):
        return radius
    return allowances.rounded_radius(family, items, radius, _HEADROOM)
