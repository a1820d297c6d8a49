"""Decides which rows to keep, from the matches alone: a row goes if it matches an earlier one that
stays.

A verdict depends only on earlier ones. So the partitions are settled in order, in about √n groups,
each of which needs its own matches and a byte for each earlier row.
"""

from __future__ import annotations

import math
import operator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common.arrays import Ints
from ._blocks import Block, partition_of, row_of, table
from ._graph import Frame, Ref, TaskGraph

KEPT, OPEN, DROPPED = map(int, (_core.Verdict.KEPT, _core.Verdict.OPEN, _core.Verdict.DROPPED))
States: TypeAlias = NDArray[np.uint8]


class BlockMatches(NamedTuple):
    """What is known of one block, without its items and keys."""

    #: For each row, `OPEN` if it may have more matches, and otherwise `KEPT`.
    states: States
    left: Ints
    right: Ints


class Verdicts(NamedTuple):
    states: States
    #: For each match, whether its earlier row is kept.
    counts: NDArray[np.bool_]


def settle(graph: TaskGraph, blocks: list[Ref]) -> list[Ref]:
    """The `Verdicts` on each `BlockMatches`."""
    step, earlier, all_verdicts = math.isqrt(len(blocks)), list[Ref](), []
    for start in range(0, len(blocks), step):
        group = blocks[start : start + step]
        settled = graph.add(_settle, group, earlier)
        earlier = [*earlier, graph.add(_states, settled)]
        all_verdicts += [graph.add(operator.getitem, settled, at) for at in range(len(group))]
    return all_verdicts


def block_matches(rows: int, found: Frame, unsure: Ints | None = None) -> BlockMatches:
    states = np.full(rows, KEPT, np.uint8)
    if unsure is not None:
        states[unsure] = OPEN
    return BlockMatches(states, found["left"].to_numpy(), found["right"].to_numpy())


def dropped(block: Block, found: Frame, verdicts: Verdicts) -> Frame:
    """Each `row` to drop, in order, with the `key` and the `distance` of its nearest kept match."""
    nearest = found[verdicts.counts].sort_values(["right", "distance", "left"])
    nearest = nearest.drop_duplicates("right")
    right = nearest["right"].to_numpy()
    keys, distances = block.keys.copy(), np.zeros(len(block))
    keys[right], distances[right] = nearest["key"].to_numpy(), nearest["distance"].to_numpy()
    # A copy has its original's match, or else that original.
    rows = np.setdiff1d(np.arange(len(block)), np.setdiff1d(block.distinct, right))
    originals = block.originals[rows]
    return table(row=rows, key=keys[originals], distance=distances[originals])


def _states(all_verdicts: list[Verdicts]) -> list[States]:
    return [it.states for it in all_verdicts]


def _settle(blocks: list[BlockMatches], earlier: list[list[States]]) -> list[Verdicts]:
    parts = [*(it for group in earlier for it in group), *(it.states for it in blocks)]
    states, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    all_verdicts = []
    for number, it in enumerate(blocks, len(parts) - len(blocks)):
        left, order = starts[partition_of(it.left)] + row_of(it.left), np.argsort(it.right)
        _core.settle(states, left[order], starts[number] + it.right[order])
        own = states[starts[number] : starts[number + 1]].copy()
        all_verdicts.append(Verdicts(own, states[left] == KEPT))
    return all_verdicts
