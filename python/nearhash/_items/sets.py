"""Texts and collections of tokens. The core shingles and hashes them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Set
from itertools import pairwise
from typing import Any

import numpy as np

from .._core import Sets
from .._errors import InputError
from .._progress import Report
from .._shingles import Shingles
from .batch import Batch, is_sparse


def encode_sets(items: Any, shingles: Shingles, threads: int, report: Report | None) -> Batch:
    single = isinstance(items, str | Set)
    if single:
        rows = [items]
    elif is_sparse(items):
        single, rows = items.ndim == 1, _sparse_rows(items)
    elif (
        isinstance(items, Iterable)
        and not isinstance(items, bytes | bytearray | Mapping)
        # Iterating over a data frame gives the names of its columns.
        and not hasattr(items, "columns")
    ):
        rows = list(items)
    else:
        expected = "a str, a set of tokens, a sequence of those, or a sparse matrix"
        raise InputError(f"items must be {expected}, not {reprlib.repr(items)}")
    sets = Sets(rows, (shingles.unit, shingles.n, shingles.normalize), threads, report)
    return Batch(sets, 0, single)


def _sparse_rows(matrix: Any) -> list[Any]:
    """The columns at which each row is not zero."""
    rows = (matrix.reshape(1, -1) if matrix.ndim == 1 else matrix).tocsr(copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    columns = rows.indices.astype(np.int64)
    return [columns[start:end] for start, end in pairwise(rows.indptr)]
