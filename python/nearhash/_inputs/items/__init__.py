"""Turns whatever a user calls an item, or a batch of them, into what the core takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._common.progress import Report
from ..._common.texts import Texts
from ..settings import BIT_METRICS, SET_METRICS, SPARSE_METRICS, Settings
from ..shingles import Shingles
from .batch import Batch
from .bits import encode_bits
from .fingerprints import encode_fingerprints
from .sets import TokenHashes, encode_sets
from .sparse import are_sparse, decode_sparse, encode_sparse
from .spellings import decode_spelling, encode_spellings
from .tlsh import decode_digest, encode_digests
from .vectors import as_stored, encode_vectors, unwrapped

__all__ = ["Batch", "as_stored", "decode_item", "encode_items", "unpacked"]

_RAGGED = {**dict.fromkeys(SET_METRICS, _core.RaggedKind.SETS), "edit": _core.RaggedKind.TEXTS}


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
    ignore_case: bool | None = None,
) -> Batch:
    """`dim` is asked only where the items do not show their own dimension.

    Vectors that are to be stored must fit their `dtype`.
    """
    if isinstance(items, Batch):
        return items
    if shingles is not None:
        return encode_sets(items, shingles, threads, report)
    if metric == "edit":
        texts = list(items) if isinstance(items, Texts) else items
        return encode_spellings(texts, ignore_case=bool(ignore_case))
    if metric == "tanimoto":
        return encode_fingerprints(items, dim)
    if metric == "tlsh":
        return encode_digests(list(items) if isinstance(items, Texts) else items)
    if takes_sparse and metric in SPARSE_METRICS and are_sparse(items := unwrapped(items)):
        return encode_sparse(items, dim, threads)
    return encode_bits(items, dim) if metric == "hamming" else encode_vectors(items, dtype)


def unpacked(
    data: NDArray[np.uint8], offsets: NDArray[np.int64], dim: int, settings: Settings
) -> Batch:
    """From stored forms end to end, and where each begins and the last ends."""
    count = len(offsets) - 1
    is_sparse = settings.holds_vectors and dim == 0 < count
    if kind := _core.RaggedKind.SPARSE if is_sparse else _RAGGED.get(settings.metric):
        return Batch(_core.Ragged.unpack(data, offsets, kind), 0, False)
    dtype, width = (np.float32, dim) if settings.holds_vectors else (np.uint8, -(-dim // 8))
    # What has crossed a network may lie at any address.
    rows: Any = np.require(data.view(dtype), requirements="A").reshape(count, width)
    return Batch(rows, dim, False)


def decode_item(stored: bytes, metric: str, *, is_sparse: bool) -> Any:
    """An item in a form that `encode_items` takes again."""
    if metric == "tlsh":
        return decode_digest(stored)
    if metric == "edit":
        return decode_spelling(stored)
    if is_sparse:
        return decode_sparse(stored)
    if metric in SET_METRICS:
        return np.frombuffer(stored, np.uint64).copy().view(TokenHashes)
    return np.frombuffer(stored, np.uint8 if metric in BIT_METRICS else np.float32).copy()
