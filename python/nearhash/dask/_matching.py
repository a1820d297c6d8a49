"""Pairs and deduplication over blocks, wherever those come from."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._common.arrays import Ints
from .._errors import InputError
from .._index.creating import checked_settings
from .._inputs.radii import refuse_if_all_match
from .._inputs.settings import Settings
from . import _exact_join, _verdicts
from ._blocks import Block
from ._graph import Frame, Ref, TaskGraph, joined
from ._hashed_join import BYSTANDER, FOLLOWER, LEADER, Join, LimitedRows, Roles
from ._verdicts import Verdicts

#: At first a row meets only so many of the earliest rows in each bucket, and of the latest.
_FIRST_LIMIT = 4


def settings_for(metric: str, **options: Any) -> Settings:
    """From arguments of `create`."""
    settings = checked_settings(metric, **options)[0]
    if metric == "dot":
        raise InputError("matching needs a distance, and the metric dot is none")
    if settings.radius is None:
        raise InputError("give a radius or a threshold")
    return feasible(settings)


def feasible(settings: Settings) -> Settings:
    """Where no tables can serve, the recall becomes 1."""
    is_hashed = settings.has_family and (not settings.plan or settings.plan["method"] == "tables")
    return settings if is_hashed else dataclasses.replace(settings, recall=1)


def pairs(
    graph: TaskGraph,
    blocks: list[Ref],
    outlines: list[Ref],
    settings: Settings,
    key_type: np.dtype[Any],
) -> list[Ref]:
    """For each block, the matches of its rows with earlier ones."""
    roles = graph.map(_all_rows, outlines)
    if settings.recall == 1:
        return _exact_join.run(graph, blocks, roles, settings)
    join = Join(graph, blocks, roles, settings, key_type)
    return join.run(roles)[0]


def dedup(
    graph: TaskGraph,
    blocks: list[Ref],
    outlines: list[Ref],
    settings: Settings,
    key_type: np.dtype[Any],
) -> list[Ref]:
    """For each block, its `dropped` rows."""
    refuse_if_all_match(settings.metric, settings.radius, settings.dim)
    roles = [graph.add(_distinct_rows, it, settings) for it in outlines]
    sizes = graph.map(len, outlines)
    if settings.recall == 1:
        found = _exact_join.run(graph, blocks, roles, settings)
    else:
        join = Join(graph, blocks, roles, settings, key_type)
        found = _deciding_matches(join, roles, sizes)
    all_verdicts = _verdicts.settle(graph, graph.map(_verdicts.block_matches, sizes, found))
    return graph.map(_verdicts.dropped, outlines, found, all_verdicts)


def _deciding_matches(join: Join, roles: list[Ref], sizes: list[Ref]) -> list[Ref]:
    """Enough matches to decide each row as all of them would.

    A crowd of near copies has too many pairs to list, and one match with a kept row drops a row.
    So the first join has a limit, and mostly decides all. Of the rows that it leaves open, those
    without a match are likely the first of their crowds: the second join compares them with all
    others. The third completes whatever is still open.

    The graph is fixed before any data is seen, so that results can be lazy. So there are always
    three joins, of which the later two may be nearly empty.
    """
    graph = join.graph
    found, limited = join.run(roles, _FIRST_LIMIT)
    unsure = graph.map(_cut_rows, limited)
    for is_last in (False, True):
        all_verdicts = _verdicts.settle(
            graph, graph.map(_verdicts.block_matches, sizes, found, unsure)
        )
        is_open = graph.reduce(any, graph.map(_has_open_rows, all_verdicts))
        known = zip(all_verdicts, limited, unsure, found, strict=True)
        roles = [graph.add(_open_rows, *it, is_open, is_last) for it in known]
        found = [graph.add(joined, [*it]) for it in zip(found, join.run(roles)[0], strict=True)]
        unsure = unsure if is_last else graph.map(_unled_rows, unsure, roles)
    return found


def _all_rows(block: Block) -> Roles:
    return Roles(np.arange(len(block)), np.full(len(block), LEADER), is_collapsed=False)


def _distinct_rows(block: Block, settings: Settings) -> Roles:
    if len(block):
        # It may take the items to show how many bits a code has.
        refuse_if_all_match(settings.metric, settings.radius, block.dim)
    return Roles(rows := block.distinct, np.full(len(rows), LEADER), is_collapsed=True)


def _cut_rows(limited: LimitedRows) -> Ints:
    return limited.cut


def _has_open_rows(verdicts: Verdicts) -> bool:
    return _verdicts.OPEN in verdicts.states


def _open_rows(
    verdicts: Verdicts,
    limited: LimitedRows,
    unsure: Ints,
    found: Frame,
    is_open: bool,
    is_last: bool,
) -> Roles:
    """Only the `unsure` rows can have further matches, and only in crowded buckets."""
    rows = limited.crowded[is_open & (verdicts.states[limited.crowded] != _verdicts.DROPPED)]
    kinds = np.where(np.isin(rows, unsure), LEADER, BYSTANDER)
    if not is_last:
        has_match = np.isin(rows, found["right"].to_numpy())
        kinds[has_match & (verdicts.states[rows] == _verdicts.OPEN)] = FOLLOWER
    return Roles(rows, kinds, is_collapsed=True)


def _unled_rows(unsure: Ints, roles: Roles) -> Ints:
    return np.setdiff1d(unsure, roles.rows[roles.kinds == LEADER])
