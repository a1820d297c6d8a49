"""The prefix filter for sets, and what a query costs under it."""

from __future__ import annotations

import math

import numpy as np

from ..._inputs.settings import Settings
from .._shared import cost_model
from .._shared.sample import RowSource
from .plan import CoveringSpec

#: About how many tokens the core counts to find the rare ones, and the most that it counts of one.
_COUNTED_TOKENS, _MOST_COUNTED = 6e6, 255
#: About how many tokens a cost is estimated from, and the fewest and the most sets.
_SAMPLED_TOKENS, _SAMPLED_SETS = 3e5, (16, 2048)
#: This share of the postings that a query reads pass the filter on sizes and places.
_SHARE_PASSED = 0.3


def fit_prefixes(
    settings: Settings, size: cost_model.DataSize, source: RowSource
) -> tuple[float, CoveringSpec]:
    """The cost of a query, and the plan."""
    radius, tokens = settings.radius or 0, max(1.0, size.item_bytes / 8)
    prefix = min(radius, 1) * tokens + 1
    counted = math.ceil(min(size.rows, _COUNTED_TOKENS / tokens))
    sets = source.items(int(np.clip(_SAMPLED_TOKENS / tokens, *_SAMPLED_SETS)))
    read = size.rows * _shared(sets, radius, counted)
    # A query gives up at half the cost of a scan, so the filter is never worse than none.
    costs = cost_model.of(settings, size)
    reading = min(
        read * (costs.posting + _SHARE_PASSED * costs.candidate), size.rows * costs.row / 3
    )
    return prefix * cost_model.FIND + reading if radius < 1 else math.inf, CoveringSpec.fitted(
        settings,
        size,
        prefix * cost_model.FIND,
        cost_model.POSTING,
        tables=16,
        cover={
            "name": "prefixes",
            "sample": counted,
            "counter_bits": min(max(math.ceil(math.log2(counted * tokens)), 8), 23),
        },
        title="a prefix filter, with the rare tokens first",
        postings=prefix,
    )


def _shared(items: list[bytes], radius: float, counted: int) -> float:
    """How many tokens the prefixes of two different sets share on average, if tokens are ordered
    by how many of `counted` sets hold them. Half of `items` give the order, the others the mean."""
    sets = [np.frombuffer(item, np.uint64) for item in dict.fromkeys(items)]
    ordering, others = sets[::2], sets[1::2]
    if len(others) < 2:
        return 0
    known = np.sort(np.concatenate(ordering))

    def prefix(tokens: np.ndarray) -> np.ndarray:
        counts = known.searchsorted(tokens, "right") - known.searchsorted(tokens)
        counts = np.minimum(counts * (counted / len(ordering)), _MOST_COUNTED)
        return tokens[counts.argsort(kind="stable")[: int(radius * len(tokens)) + 1]]

    _, holders = np.unique(np.concatenate([prefix(it) for it in others]), return_counts=True)
    return float(holders @ (holders - 1)) / (len(others) * (len(others) - 1))
