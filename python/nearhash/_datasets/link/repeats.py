"""Finds the pairs within one table that match, and the groups that they connect."""

from __future__ import annotations

import numpy as np

from ..._common import progress
from ..._common.arrays import Ints
from ..._errors import InputError
from ..criteria import Found
from .measures import Measures
from .request import Request
from .result import Pairs

#: So many records are asked at a time.
_STEP = 1 << 10
_MOST_PAIRS = 10_000_000


def repeats(measures: Measures, request: Request) -> Pairs:
    """Each pair once, group by group. The groups are numbered from 1 by their first rows."""
    ((holders, batches),) = measures.sides
    sizes = np.array([len(it) for it in holders], np.int64)
    copied = np.flatnonzero(sizes > 1)
    parts = [Found(copied, copied, np.zeros(len(copied)))]
    count = int((sizes * (sizes - 1) // 2).sum())
    for rows in progress.steps(len(holders), _STEP, shown=request.shows_progress):
        _require_few(count)
        found = measures.criteria.near([it.take(rows) for it in batches])
        parts.append(
            found := found._replace(rows=rows[found.rows]).where(found.keys < rows[found.rows])
        )
        count += int(sizes[found.rows] @ sizes[found.keys])
    _require_few(count)
    later, earlier, distances = map(np.concatenate, zip(*parts, strict=True))
    groups = _groups(len(holders), earlier, later)[earlier]
    numbers, left, right = _of_all_holders(holders, sizes, earlier, later)
    order = np.lexsort((right, left, groups[numbers]))
    numbered = 1 + np.unique(groups, return_inverse=True)[1]
    return Pairs(left[order], right[order], distances[numbers][order], numbered[numbers][order])


def _require_few(pairs: int) -> None:
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"more than {_MOST_PAIRS:,} pairs match; give a higher threshold=, further fields, or "
            "same=, or first drop the exact copies with dedup"
        )


def _groups(count: int, earlier: Ints, later: Ints) -> Ints:
    """For each record, the first that the pairs connect it with."""
    firsts = np.arange(count)
    while (firsts[earlier] != firsts[later]).any():
        ours, theirs = firsts[earlier], firsts[later]
        np.minimum.at(firsts, np.maximum(ours, theirs), np.minimum(ours, theirs))
        while (firsts != firsts[firsts]).any():
            firsts = firsts[firsts]
    return firsts


def _of_all_holders(
    holders: list[list[int]], sizes: Ints, earlier: Ints, later: Ints
) -> tuple[Ints, Ints, Ints]:
    """For each pair of rows: the number of its pair of distinct records, and the rows in order."""
    rows, starts = np.array([row for it in holders for row in it], np.int64), sizes.cumsum() - sizes
    counts = sizes[earlier] * sizes[later]
    numbers = np.arange(len(counts)).repeat(counts)
    ours, theirs = np.divmod(
        np.arange(len(numbers)) - (counts.cumsum() - counts)[numbers], sizes[later][numbers]
    )
    a, b = rows[starts[earlier][numbers] + ours], rows[starts[later][numbers] + theirs]
    is_new = (earlier != later)[numbers] | (a < b)
    return numbers[is_new], np.minimum(a, b)[is_new], np.maximum(a, b)[is_new]
