"""Exact answers, computed without nearhash."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import faiss
import numpy as np
from scipy import sparse

from corpora import Array, Vectors, cached

K = 10
#: The largest k for which the truth is known.
_DEEPEST = 100


def unit(metric: str, rows: Array) -> Array:
    """Peers do cosine as an inner product of unit vectors."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) if metric == "cosine" else rows


def flat_index(metric: str, rows: Array) -> Any:
    """faiss's exact scan."""
    if metric == "hamming":
        index = faiss.IndexBinaryFlat(8 * rows.shape[1])
    else:
        index = faiss.IndexFlat(rows.shape[1], faiss_metric(metric))
    index.add(unit(metric, rows))
    return index


def faiss_metric(metric: str) -> Any:
    norms = {"l2": faiss.METRIC_L2, "l1": faiss.METRIC_L1}
    return norms.get(metric, faiss.METRIC_INNER_PRODUCT)


def distances(metric: str, query: Array, rows: Array) -> Array:
    """In double precision."""
    if metric == "hamming":
        result = np.unpackbits(np.asarray(rows ^ query, np.uint8), axis=1).sum(axis=1)
    elif metric == "cosine":
        result = 1 - unit(metric, rows.astype(float)) @ unit(metric, query[None].astype(float))[0]
    elif metric == "dot":
        result = -(rows.astype(float) @ query.astype(float))
    else:
        result = np.linalg.norm(rows.astype(float) - query, ord=int(metric[1]), axis=1)
    return np.asarray(result, float)


def kth_distances(data: Vectors, k: int = K) -> Array:
    """The distance from each query to its `k`-th neighbour."""

    def compute() -> Array:
        flat, queries = flat_index(data.metric, data.rows), unit(data.metric, data.queries)
        pairs = zip(data.queries, flat.search(queries, _DEEPEST + 30)[1], strict=True)
        return np.array([np.sort(distances(data.metric, q, data.rows[rows])) for q, rows in pairs])

    return cached(f"{data.name}-{data.metric}-{len(data.rows)}-nearest", compute)[:, k - 1]


def recalls(data: Vectors, kth: Array, answers: Iterable[Any], k: int = K) -> Array:
    """For each answer, the share of `k` rows that are no further than the true `k`-th."""
    shares = []
    for query, bound, answer in zip(data.queries, kth, answers, strict=False):
        rows = np.unique([row for row in answer[:k] if row >= 0]).astype(int)
        shares.append((distances(data.metric, query, data.rows[rows]) <= bound + 1e-9).sum() / k)
    return np.array(shares)


def shingles(text: str) -> list[str]:
    """What `words(5, normalize=False)` means."""
    words = text.split()
    return [" ".join(words[i : i + 5]) for i in range(max(1, len(words) - 4))] if words else [text]


def similar_pairs(texts: list[str]) -> set[tuple[int, int]]:
    """All pairs with a Jaccard similarity of at least 4/5.

    Two such sets share one of the rarest fifth of each one's tokens, so only those are joined.
    """

    def compute() -> Array:
        sets = [np.unique(np.fromiter(map(hash, shingles(text)), np.int64)) for text in texts]
        sizes = np.array([len(tokens) for tokens in sets])
        _, numbers, counts = np.unique(
            np.concatenate(sets), return_inverse=True, return_counts=True
        )
        ranks = np.split(counts[numbers] * len(counts) + numbers, np.cumsum(sizes)[:-1])
        rare = [
            np.sort(row)[: len(row) - math.ceil(4 * len(row) / 5) + 1] % len(counts)
            for row in ranks
        ]
        ends = np.cumsum([0, *map(len, rare)])
        prefixes = sparse.csr_array((np.ones(ends[-1], bool), np.concatenate(rare), ends))
        left, right = sparse.triu(prefixes @ prefixes.T, 1).nonzero()
        alike = 5 * np.minimum(sizes[left], sizes[right]) >= 4 * np.maximum(
            sizes[left], sizes[right]
        )
        pairs = []
        for a, b in zip(left[alike], right[alike], strict=True):
            shared = len(np.intersect1d(sets[a], sets[b], assume_unique=True))
            if 5 * shared >= 4 * (sizes[a] + sizes[b] - shared):
                pairs.append((a, b))
        return np.array(pairs)

    return {(a, b) for a, b in cached(f"source-{len(texts)}-pairs", compute).tolist()}
