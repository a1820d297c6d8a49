"""Sparse vectors: the rows of SciPy's matrices, and dictionaries of weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._errors import InputError, RowError
from .. import dataframes
from .batch import Batch, is_sparse

#: So many rows of a matrix are converted at a time.
_STEP = 1 << 14
#: The members of a struct that is a sparse vector, as others and as our own exports name them.
_STRUCTS = (("indices", "values"), ("tokens", "weights"))


class Rows(NamedTuple):
    #: Where each begins, and the last ends.
    offsets: NDArray[np.int64]
    columns: NDArray[np.int64]
    weights: NDArray[np.float64]


def is_sparse_item(item: object) -> bool:
    return isinstance(item, Mapping) or is_sparse(item) or _is_map(item)


def _is_map(item: object) -> bool:
    """Whether it is one as Arrow gives it: a list of pairs."""
    return type(item) is list and bool(item) and type(item[0]) is tuple and len(item[0]) == 2


def _as_weights(item: Mapping[Any, Any], row: int) -> dict[Any, Any]:
    """A struct of two lists has the tokens in one, and their weights in the other."""
    for tokens, weights in _STRUCTS:
        if isinstance(item.get(tokens), list | np.ndarray) and item.get(weights) is not None:
            if len(item[tokens]) != len(item[weights]):
                raise RowError(
                    row, f"has {len(item[tokens])} {tokens}, but {len(item[weights])} {weights}"
                )
            return _summed(zip(item[tokens], item[weights], strict=True))
    return item if isinstance(item, dict) else dict(item)


def _summed(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """As in a sparse matrix, a token that recurs has the sum of its weights."""
    weights: dict[Any, Any] = {}
    for token, weight in pairs:
        weights[token] = weights[token] + weight if token in weights else weight
    return weights


def are_sparse(items: object) -> bool:
    """Whether `items` is a sparse vector or matrix, or a list that begins with one."""
    if not isinstance(items, list | tuple) or not items:
        return is_sparse_item(items)
    return is_sparse_item(next((it for it in items if type(it) is not list or it), None))


def encode_sparse(items: Any, dim: Callable[[], int | None], threads: int) -> Batch:
    """A matrix must have `dim` columns, if that is known."""
    if is_sparse(items):
        return Batch(_core.sparse_vectors(_pieces(items, 0, dim()), threads), 0, items.ndim == 1)
    single = isinstance(items, Mapping)
    return Batch(_core.sparse_vectors(_listed([items] if single else items, dim), 1), 0, single)


def decode_sparse(stored: bytes) -> dict[int, float]:
    count = len(stored) // 12
    tokens = np.frombuffer(stored, np.uint64, count)
    weights = np.frombuffer(stored, np.float32, count, 8 * count)
    return dict(zip(tokens.tolist(), weights.tolist(), strict=True))


def _listed(items: Any, dim: Callable[[], int | None]) -> Iterator[dict[Any, Any] | Rows]:
    for row, item in enumerate(items):
        if isinstance(item, Mapping):
            yield _as_weights(item, row)
        elif _is_map(item) or (type(item) is list and not item):
            yield _summed(item)
        elif dataframes.is_missing(item):
            raise RowError(row, "is missing")
        elif not is_sparse(item):
            raise RowError(row, "is dense, but row 0 is sparse")
        elif item.ndim > 1 and item.shape[0] != 1:
            raise RowError(row, f"is a matrix of {item.shape[0]} rows, and not one vector")
        else:
            yield from _pieces(item, row, dim())


def _pieces(matrix: Any, first: int, dim: int | None) -> Iterator[Rows]:
    if matrix.ndim > 2:
        raise InputError(f"items must be a vector or a matrix, not a {matrix.ndim}-D array")
    if matrix.dtype.kind not in "biuf":
        raise RowError(first, f"holds {matrix.dtype} values, not real numbers")
    if dim not in (None, width := matrix.shape[-1]):
        raise RowError(first, f"is sparse with {width} columns, but dim is {dim}")
    rows = (matrix.tocoo().reshape(1, -1) if matrix.ndim == 1 else matrix).tocsr()
    for start in range(0, rows.shape[0], _STEP):
        offsets = rows.indptr[start : start + _STEP + 1].astype(np.int64)
        part = slice(offsets[0], offsets[-1])
        with np.errstate(over="ignore"):
            weights = rows.data[part].astype(np.float64)
        yield Rows(offsets - offsets[0], rows.indices[part].astype(np.int64), weights)
