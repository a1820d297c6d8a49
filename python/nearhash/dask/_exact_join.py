"""Finds matches exactly, by asking each partition's items of an index on each earlier partition."""

from __future__ import annotations

import sys

import numpy as np

from .._common.arrays import Ints
from .._index.results import NeighborsBatch
from .._index.temporary import empty_index, file_contents, index_from_contents
from .._inputs.settings import Settings
from ._blocks import Block, naming_partition
from ._graph import Frame, Ref, TaskGraph, joined
from ._hashed_join import Roles, matches


def run(graph: TaskGraph, blocks: list[Ref], roles: list[Ref], settings: Settings) -> list[Ref]:
    """For each block, the `matches` of its rows with earlier ones."""
    both = list(zip(blocks, roles, strict=True))
    indexes = [graph.add(_index, *it, settings) for it in both]
    found = [
        [graph.add(_ask, *later, index, settings) for index in indexes[: number + 1]]
        for number, later in enumerate(both)
    ]
    return [graph.reduce(joined, parts) for parts in found]


#: The file of an index whose keys are positions in the two arrays: ids, and the user's keys.
_Indexed = tuple[bytes, Ints, np.ndarray]


def _index(block: Block, roles: Roles, settings: Settings) -> _Indexed:
    with empty_index(settings, threads=1) as index:
        index.add(block.batch(roles.rows, settings))
        return file_contents(index), block.ids(roles.rows), block.keys[roles.rows]


def _ask(block: Block, roles: Roles, indexed: _Indexed, settings: Settings) -> Frame:
    data, ids, keys = indexed
    with index_from_contents(data, threads=1) as index, naming_partition(block.number):
        if np.array_equal(ids, block.ids(roles.rows)):
            pairs = index.pairs(max_pairs=sys.maxsize)
            left, right, distances = pairs.left, pairs.right, pairs.distances
        else:
            hits = index.within(block.batch(roles.rows, settings))
            assert isinstance(hits, NeighborsBatch)
            left, distances = hits.keys, hits.distances
            right = np.arange(len(hits)).repeat(np.diff(hits.offsets))
    return matches(ids[left], keys[left], roles.rows[right], distances)
