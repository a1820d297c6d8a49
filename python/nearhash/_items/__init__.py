"""Turns whatever a user calls an item, or a batch of them, into what the core takes."""

from __future__ import annotations

from collections.abc import Callable

from .._progress import Report
from .._shingles import Shingles
from .batch import Batch
from .bits import encode_bits
from .sets import encode_sets
from .tlsh import encode_digests
from .vectors import encode_vectors

__all__ = ["Batch", "encode"]


def encode(
    items: object,
    metric: str,
    *,
    dim: Callable[[], int | None],
    shingles: Shingles | None,
    threads: int,
    report: Report | None = None,
) -> Batch:
    """`dim` is asked only where the items do not show their own dimension."""
    if isinstance(items, Batch):
        return items
    if shingles is not None:
        return encode_sets(items, shingles, threads, report)
    if metric == "tlsh":
        return encode_digests(items)
    return encode_bits(items, dim) if metric == "hamming" else encode_vectors(items)
