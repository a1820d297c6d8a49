"""Pairs and deduplication over blocks, wherever those come from."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .. import _opening
from .._errors import InputError
from .._settings import Settings
from . import _crossing, _verdicts
from ._blocks import Block
from ._buckets import NO_LIMIT, Join, Notices, Roles
from ._flow import Flow, Ref, Table
from ._scheme import scheme
from ._verdicts import Case, Ruling

#: At first a row meets only so many of the earliest rows in each of its buckets.
_FIRST_LIMIT = 8


def settings_for(metric: str, **options: Any) -> Settings:
    """From arguments of `create`."""
    settings = _opening.checked(metric, **options)[0]
    if metric == "dot":
        raise InputError("matching needs a distance, and the metric dot is none")
    if settings.radius is None:
        raise InputError("give a radius or a threshold")
    return feasible(settings)


def feasible(settings: Settings) -> Settings:
    """Where no tables can serve, the recall becomes 1."""
    is_hashed = settings.has_family and (not settings.plan or settings.plan["method"] == "tables")
    return settings if is_hashed else dataclasses.replace(settings, recall=1)


def pairs(flow: Flow, blocks: list[Ref], settings: Settings, key_type: np.dtype[Any]) -> list[Ref]:
    """For each block, the matches of its rows with earlier ones."""
    roles = [flow.add(_all_rows, block) for block in blocks]
    if settings.recall == 1:
        return _crossing.run(flow, blocks, roles, settings)
    join = Join(flow, blocks, scheme(flow, blocks, settings), settings, key_type)
    return join.run(roles, NO_LIMIT)[0]


def dedup(flow: Flow, blocks: list[Ref], settings: Settings, key_type: np.dtype[Any]) -> list[Ref]:
    """For each block, its `dropped` rows.

    A crowd of near copies has far too many pairs to list. But its first row is mostly kept, and
    then a match with that settles each of the others. So a first join has a limit, and a second
    one, without the rows that are dropped by then, completes those that are still open.
    """
    roles = [flow.add(_distinct_rows, block) for block in blocks]
    sizes = [flow.add(len, block) for block in blocks]
    if settings.recall == 1:
        found = _crossing.run(flow, blocks, roles, settings)
    else:
        join = Join(flow, blocks, scheme(flow, blocks, settings), settings, key_type)
        found, notices = join.run(roles, _FIRST_LIMIT)
        cases = [flow.add(_first_case, *it) for it in zip(sizes, found, notices, strict=True)]
        rulings = _verdicts.settle(flow, cases)
        roles = [flow.add(_unsettled_rows, *it) for it in zip(rulings, notices, strict=True)]
        more = join.run(roles, NO_LIMIT)[0]
        found = [flow.add(_crossing.joined, [*it]) for it in zip(found, more, strict=True)]
    cases = [flow.add(_last_case, *it) for it in zip(sizes, found, strict=True)]
    evidence = zip(blocks, found, _verdicts.settle(flow, cases), strict=True)
    return [flow.add(_verdicts.dropped, *it) for it in evidence]


def _all_rows(block: Block) -> Roles:
    return Roles(np.arange(len(block)), np.ones(len(block), bool), is_collapsed=False)


def _distinct_rows(block: Block) -> Roles:
    return Roles(rows := block.distinct, np.ones(len(rows), bool), is_collapsed=True)


def _unsettled_rows(ruling: Ruling, notices: Notices) -> Roles:
    rows = notices.crowded[ruling.states[notices.crowded] != _verdicts.DROPPED]
    asks = (ruling.states[rows] == _verdicts.OPEN) & np.isin(rows, notices.cut)
    return Roles(rows, asks, is_collapsed=True)


def _first_case(rows: int, found: Table, notices: Notices) -> Case:
    return _verdicts.case(rows, found, notices.cut)


def _last_case(rows: int, found: Table) -> Case:
    return _verdicts.case(rows, found, np.empty(0, np.int64))
