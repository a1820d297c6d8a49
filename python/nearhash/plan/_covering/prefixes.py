"""The prefix filter for sets, and what a query costs under it."""

from __future__ import annotations

import math
from statistics import fmean

import numpy as np

from ..._inputs.settings import Settings
from .._shared import cost_model
from .._shared.sample import RowSource
from .plan import CoveringSpec

#: About how many tokens the core counts to find the rare ones, and the most that it counts of one.
_COUNTED_TOKENS, _MOST_COUNTED = 6e6, 255
#: About how many tokens a cost is estimated from, and the fewest and the most sets.
_SAMPLED_TOKENS, _SAMPLED_SETS = 3e5, (16, 2048)
#: The most sampled sets whose queries are followed.
_QUERIES = 64


def fit_prefixes(
    settings: Settings, size: cost_model.DataSize, source: RowSource
) -> tuple[float, CoveringSpec]:
    """The cost of a query, and the plan."""
    radius, tokens = settings.radius or 0, max(1.0, size.item_bytes / 8)
    prefix = min(radius, 1) * tokens + 1
    counted = math.ceil(min(size.rows, _COUNTED_TOKENS / tokens))
    sets = source.items(int(np.clip(_SAMPLED_TOKENS / tokens, *_SAMPLED_SETS)))
    costs = cost_model.of(settings, size)
    # A query gives up at half the cost of a scan, so the filter is never worse than none.
    reading = size.rows * min(_cost_a_row(sets, radius, counted, costs), costs.row / 3)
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


def _cost_a_row(items: list[bytes], radius: float, counted: int, costs: cost_model.Costs) -> float:
    """What one stored set adds to a query on average, if tokens are ordered by how many of
    `counted` sets hold them. Half of `items` give the order, the others the mean."""
    sets = [np.frombuffer(item, np.uint64) for item in dict.fromkeys(items)]
    ordering, others = sets[::2], sets[1::2]
    if len(others) < 2 or radius >= 1:
        return 0
    known, holding = np.unique(np.concatenate(ordering), return_counts=True)
    holding = np.minimum(holding * (counted / len(ordering)), _MOST_COUNTED)

    def prefix(tokens: np.ndarray) -> np.ndarray:
        found = np.minimum(known.searchsorted(tokens), len(known) - 1)
        counts = np.where(known[found] == tokens, holding[found], 0)
        return tokens[counts.argsort(kind="stable")[: int(radius * len(tokens)) + 1]]

    prefixes = [prefix(it) for it in others]
    lengths = [len(it) for it in prefixes]
    _, tokens, holders = np.unique(
        np.concatenate(prefixes), return_inverse=True, return_counts=True
    )
    owners = np.repeat(np.arange(len(others)), lengths)
    places = np.concatenate([np.arange(length) for length in lengths])
    tokens, owners, places = np.array([tokens, owners, places])[:, holders[tokens] > 1]
    sizes = np.array([len(it) for it in others])[owners]
    # A match has in common at least this share of the sum of the two sizes.
    share = (1 - radius) / (2 - radius)

    def query_cost(query: int) -> float:
        """Follows the core's filter on sizes and places."""
        is_own, size = owners == query, len(others[query])
        # How many tokens of the query are left from each one in its prefix on.
        left = np.full(len(holders), -1)
        left[tokens[is_own]] = size - places[is_own]
        needed = share * (size + sizes)
        is_read = ~is_own & (sizes >= (1 - radius) * size) & (left[tokens] >= needed)
        passed = owners[is_read & (sizes - places >= needed)]
        reading = costs.posting * int(is_read.sum()) + cost_model.PASSED * len(passed)
        return reading + costs.candidate * len(np.unique(passed))

    # The other sets share no token of their prefixes, and cost nothing.
    sharing = np.unique(owners).tolist()
    mean = fmean(map(query_cost, sharing[:_QUERIES])) if sharing else 0
    return mean * len(sharing) / (len(others) * (len(others) - 1))
