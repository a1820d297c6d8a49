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
from ._blocks import Block, Ints, partition_of, row_of, table
from ._flow import Flow, Ref, Table

#: As in the core. An open row's matches are not all known, or it matches an open row.
KEPT, OPEN, DROPPED = range(3)
States: TypeAlias = NDArray[np.uint8]


class Case(NamedTuple):
    """What is known of one block, without its items and keys."""

    #: For each row, `OPEN` if it may have more matches, and otherwise `KEPT`.
    states: States
    left: Ints
    right: Ints


class Ruling(NamedTuple):
    states: States
    #: For each match, whether its earlier row is kept.
    counts: NDArray[np.bool_]


def settle(flow: Flow, cases: list[Ref]) -> list[Ref]:
    """The `Ruling` on each `Case`."""
    step, earlier, rulings = math.isqrt(len(cases)), list[Ref](), []
    for start in range(0, len(cases), step):
        group = cases[start : start + step]
        ruled = flow.add(_settle, group, earlier)
        earlier = [*earlier, flow.add(_states, ruled)]
        rulings += [flow.add(operator.getitem, ruled, at) for at in range(len(group))]
    return rulings


def case(rows: int, found: Table, unsure: Ints | None = None) -> Case:
    states = np.full(rows, KEPT, np.uint8)
    if unsure is not None:
        states[unsure] = OPEN
    return Case(states, found["left"].to_numpy(), found["right"].to_numpy())


def dropped(block: Block, found: Table, ruling: Ruling) -> Table:
    """Each `row` to drop, in order, with the `key` and the `distance` of its nearest kept match."""
    nearest = found[ruling.counts].sort_values(["right", "distance", "left"])
    nearest = nearest.drop_duplicates("right")
    right = nearest["right"].to_numpy()
    keys, distances = block.keys.copy(), np.zeros(len(block))
    keys[right], distances[right] = nearest["key"].to_numpy(), nearest["distance"].to_numpy()
    # A copy has its original's match, or else that original.
    rows = np.setdiff1d(np.arange(len(block)), np.setdiff1d(block.distinct, right))
    originals = block.originals[rows]
    return table(row=rows, key=keys[originals], distance=distances[originals])


def _states(rulings: list[Ruling]) -> list[States]:
    return [it.states for it in rulings]


def _settle(cases: list[Case], earlier: list[list[States]]) -> list[Ruling]:
    parts = [*(it for group in earlier for it in group), *(it.states for it in cases)]
    states, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    rulings = []
    for number, it in enumerate(cases, len(parts) - len(cases)):
        left, order = starts[partition_of(it.left)] + row_of(it.left), np.argsort(it.right)
        _core.settle(states, left[order], starts[number] + it.right[order])
        own = states[starts[number] : starts[number + 1]].copy()
        rulings.append(Ruling(own, states[left] == KEPT))
    return rulings
