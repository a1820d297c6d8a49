"""Texts and collections of tokens. The core shingles and hashes them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import pairwise
from typing import Any

import numpy as np

from ... import _core
from ..._common.progress import Report
from ..._common.texts import Texts
from ..._errors import InputError, RowError, warn
from ..._naming import public
from .. import dataframes
from ..shingles import Shingles
from .batch import Batch, is_sparse

_TOKENS = (int, np.integer, bytes)


@public
class TokenHashes(np.ndarray[Any, np.dtype[np.uint64]]):
    """A stored set, as `Index.get` returns it. Given as an item, it is that set again.

    The integers of a plain array are tokens, and would be hashed a second time.
    """

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from hashes is no longer a set of them."""
        return array.view(np.ndarray)[()]


def encode_sets(items: Any, shingles: Shingles, threads: int, report: Report | None) -> Batch:
    if isinstance(items, Texts):
        return Batch(
            _core.sets_of_texts(items.data, items.starts, items.ends, shingles, threads), 0
        )
    items = dataframes.as_list(dataframes.only_column(items, "items"))
    single = isinstance(items, str | Set | TokenHashes)
    if single:
        rows = [items]
    elif is_sparse(items):
        single, rows = items.ndim == 1, _sparse_rows(items)
    elif isinstance(items, Iterable) and not isinstance(items, bytes | bytearray | Mapping):
        rows = _rows(items)
    else:
        expected = "a str, a set of tokens, a sequence of those, or a sparse matrix"
        shown = (
            "but it is missing" if dataframes.is_missing(items) else f"not {reprlib.repr(items)}"
        )
        raise InputError(f"items must be {expected}, {shown}")
    return Batch(_core.sets(rows, shingles, TokenHashes, threads, report), 0, single)


def _rows(items: Iterable[Any]) -> list[Any]:
    if isinstance(items, np.ndarray) and items.shape[1:] == (1,) and _holds_texts(items):
        items = items[:, 0]
    rows = list(items)
    if set(map(type, rows)) <= {str, set, frozenset}:
        return rows
    rows = [dataframes.plain(row) for row in rows]
    for number, row in enumerate(rows):
        if dataframes.is_missing(row):
            raise RowError(number, f"is missing: it is {row!r}, and no text or set")
    if _are_single_bits(rows):
        warn(
            "the rows hold only 0 and 1, which are taken as tokens, so that nearly all are the set "
            "{0, 1}; to compare their set bits, use the metric tanimoto"
        )
    if all(map(_is_one_text, rows)) and any(type(it) is not list or " " in it[0] for it in rows):
        warn(
            "each row holds one text, which is taken as a single token and not cut into shingles; "
            "for rows from a database cursor give [row[0] for row in rows], and for tokens sets"
        )
    return rows


def _are_single_bits(rows: list[Any]) -> bool:
    """Whether they have one length above 2, and hold only 0 and 1."""

    def is_bits(row: object) -> bool:
        if isinstance(row, np.ndarray):
            return row.ndim == 1 and row.dtype.kind in "biu" and not (row >> 1).any()
        return isinstance(row, list | tuple) and all(type(it) is int and not it >> 1 for it in row)

    return all(is_bits(row) and len(row) == len(rows[0]) > 2 for row in rows)


def _holds_texts(column: Any) -> bool:
    """One value of a table's column of objects may also be a whole collection of tokens."""
    is_boxed = column.dtype == object and not all(isinstance(it, _TOKENS) for it in column.flat)
    return is_boxed or column.dtype.kind in "UT"


def _is_one_text(row: object) -> bool:
    if isinstance(row, str) or not isinstance(row, Sequence):
        return False
    return len(row) == 1 and isinstance(row[0], str)


def _sparse_rows(matrix: Any) -> list[Any]:
    """The columns at which each row is not zero."""
    rows = (matrix.reshape(1, -1) if matrix.ndim == 1 else matrix).tocsr(copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    columns = rows.indices.astype(np.int64)
    return [columns[start:end] for start, end in pairwise(rows.indptr)]
