"""Pairs and deduplication over blocks, wherever those come from."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .. import _opening
from .._errors import InputError
from .._settings import Settings
from . import _crossing, _verdicts
from ._blocks import Block, Ints
from ._buckets import BYSTANDER, FOLLOWER, LEADER, Join, Notices, Roles
from ._flow import Flow, Ref, Table, joined
from ._verdicts import Ruling

#: At first a row meets only so many of the earliest rows in each bucket, and of the latest.
_FIRST_LIMIT = 4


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


def pairs(
    flow: Flow, blocks: list[Ref], cards: list[Ref], settings: Settings, key_type: np.dtype[Any]
) -> list[Ref]:
    """For each block, the matches of its rows with earlier ones."""
    roles = flow.map(_all_rows, cards)
    if settings.recall == 1:
        return _crossing.run(flow, blocks, roles, settings)
    join = Join(flow, blocks, roles, settings, key_type)
    return join.run(roles)[0]


def dedup(
    flow: Flow, blocks: list[Ref], cards: list[Ref], settings: Settings, key_type: np.dtype[Any]
) -> list[Ref]:
    """For each block, its `dropped` rows."""
    roles = flow.map(_distinct_rows, cards)
    sizes = flow.map(len, cards)
    if settings.recall == 1:
        found = _crossing.run(flow, blocks, roles, settings)
    else:
        join = Join(flow, blocks, roles, settings, key_type)
        found = _deciding_matches(join, roles, sizes)
    rulings = _verdicts.settle(flow, flow.map(_verdicts.case, sizes, found))
    return flow.map(_verdicts.dropped, cards, found, rulings)


def _deciding_matches(join: Join, roles: list[Ref], sizes: list[Ref]) -> list[Ref]:
    """Enough matches to decide each row as all of them would.

    A crowd of near copies has too many pairs to list, and one match with a kept row drops a row.
    So the first join has a limit, and mostly decides all. Of the rows that it leaves open, those
    without a match are likely the first of their crowds: the second join compares them with all
    others. The third completes whatever is still open.
    """
    flow = join.flow
    found, notices = join.run(roles, _FIRST_LIMIT)
    unsure = flow.map(_cut_rows, notices)
    for is_last in (False, True):
        rulings = _verdicts.settle(flow, flow.map(_verdicts.case, sizes, found, unsure))
        is_open = flow.reduce(any, flow.map(_has_open_rows, rulings))
        known = zip(rulings, notices, unsure, found, strict=True)
        roles = [flow.add(_open_rows, *it, is_open, is_last) for it in known]
        found = [flow.add(joined, [*it]) for it in zip(found, join.run(roles)[0], strict=True)]
        unsure = unsure if is_last else flow.map(_unled_rows, unsure, roles)
    return found


def _all_rows(block: Block) -> Roles:
    return Roles(np.arange(len(block)), np.full(len(block), LEADER), is_collapsed=False)


def _distinct_rows(block: Block) -> Roles:
    return Roles(rows := block.distinct, np.full(len(rows), LEADER), is_collapsed=True)


def _cut_rows(notices: Notices) -> Ints:
    return notices.cut


def _has_open_rows(ruling: Ruling) -> bool:
    return _verdicts.OPEN in ruling.states


def _open_rows(
    ruling: Ruling, notices: Notices, unsure: Ints, found: Table, is_open: bool, is_last: bool
) -> Roles:
    """Only the `unsure` rows can have further matches, and only in crowded buckets."""
    rows = notices.crowded[is_open & (ruling.states[notices.crowded] != _verdicts.DROPPED)]
    kinds = np.where(np.isin(rows, unsure), LEADER, BYSTANDER)
    if not is_last:
        has_match = np.isin(rows, found["right"].to_numpy())
        kinds[has_match & (ruling.states[rows] == _verdicts.OPEN)] = FOLLOWER
    return Roles(rows, kinds, is_collapsed=True)


def _unled_rows(unsure: Ints, roles: Roles) -> Ints:
    return np.setdiff1d(unsure, roles.rows[roles.kinds == LEADER])
