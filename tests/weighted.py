"""Sets and sparse vectors with tokens as unevenly common as words, and brute force on them."""

import numpy as np
from scipy import sparse

import nearhash
from nearhash.plan._inverted import Inverted, InvertedSpec

INVERTED = ["overlap", "cosine", "dot"]


def zipfian(metric, rng, count, *, signed=False, vocabulary=3000):
    """Items of 1 to about 100 tokens. A third are edited parts of others."""
    items = []
    for _ in range(count):
        tokens = (vocabulary ** rng.random(int(100 ** rng.random()))).astype(int)
        weights = np.log1p(tokens) * (rng.choice([-1, 1, 2], len(tokens)) if signed else 1)
        item = dict(zip(tokens.tolist(), weights.astype(np.float32).tolist(), strict=True))
        if items and rng.random() < 1 / 3:
            other = items[rng.integers(len(items))]
            item = dict(list(item.items())[:2] + [it for it in other.items() if rng.random() < 0.9])
        items.append(item)
    return [set(item) for item in items] if metric == "overlap" else items


def matrix_of(items, width=3001):
    items = [item if isinstance(item, dict) else dict.fromkeys(item, 1) for item in items]
    ends = np.cumsum([0, *map(len, items)])
    columns = [column for item in items for column in item]
    weights = np.array([weight for item in items for weight in item.values()], float)
    return sparse.csr_array((weights, columns, ends), (len(items), width))


def all_distances(metric, queries, items):
    """By SciPy, as `[query, item]`."""
    width = 1 + max(max(item, default=0) for item in (*queries, *items))
    left, right = matrix_of(queries, width), matrix_of(items, width)
    products = (left @ right.T).toarray()
    if metric == "dot":
        return -products
    a, b = (np.asarray(it.multiply(it).sum(axis=1)).ravel() for it in (left, right))
    if metric == "cosine":
        return np.clip(1 - products / np.sqrt(np.outer(a, b)), 0, 2)
    smaller = np.minimum.outer(a, b)
    unshared = (smaller - products) / np.maximum(smaller, 1)
    return np.where(smaller == 0, np.maximum.outer(a, b) > 0, unshared)


def small_plan(part_postings=1 << 25, tail=8):
    """It makes lists of the fewest items."""
    return Inverted(InvertedSpec(tail=tail, part_postings=part_postings))


def listed(metric, items, path=None, **plan):
    """An index with several segments and a tail, whose payloads hold the row."""
    index = nearhash.create(path, metric, plan=small_plan(**plan))
    count = len(items)
    for rows in np.split(np.arange(count), [count * 9 // 10, count * 99 // 100]):
        index.add([items[row] for row in rows], payloads=[{"row": int(row)} for row in rows])
    return index
