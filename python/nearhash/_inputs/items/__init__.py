"""Turns whatever a user calls an item, or a batch of them, into what the core takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.progress import Report
from ..settings import SET_METRICS, SPARSE_METRICS
from ..shingles import Shingles
from .batch import Batch
from .bits import encode_bits
from .sets import TokenHashes, encode_sets
from .sparse import are_sparse, decode_sparse, encode_sparse
from .tlsh import decode_digest, encode_digests
from .vectors import as_stored, encode_vectors, unwrapped

__all__ = ["Batch", "as_stored", "decode_item", "encode_items"]


def encode_items(
    items: object,
    metric: str,
    *,
    dim: Callable[[], int | None],
    shingles: Shingles | None,
    threads: int,
    report: Report | None = None,
    dtype: str | None = None,
    takes_sparse: bool = False,
) -> Batch:
    """`dim` is asked only where the items do not show their own dimension.

    Vectors that are to be stored must fit their `dtype`.
    """
    if isinstance(items, Batch):
        return items
    if shingles is not None:
        return encode_sets(items, shingles, threads, report)
    if metric == "tlsh":
        return encode_digests(items)
    if takes_sparse and metric in SPARSE_METRICS and are_sparse(items := unwrapped(items)):
        return encode_sparse(items, dim, threads)
    return encode_bits(items, dim) if metric == "hamming" else encode_vectors(items, dtype)


def decode_item(stored: bytes, metric: str, *, is_sparse: bool) -> Any:
    """An item in a form that `encode_items` takes again."""
    if metric == "tlsh":
        return decode_digest(stored)
    if is_sparse:
        return decode_sparse(stored)
    if metric in SET_METRICS:
        return np.frombuffer(stored, np.uint64).copy().view(TokenHashes)
    return np.frombuffer(stored, np.uint8 if metric == "hamming" else np.float32).copy()
