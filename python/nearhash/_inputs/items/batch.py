"""Encoded items."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._common import checks
from ..._core import Ragged, RaggedKind
from ..._errors import RowError


class Batch(NamedTuple):
    #: C-contiguous rows of `float32` or of packed bits; or sets, sparse vectors or texts.
    data: NDArray[np.float32] | NDArray[np.uint8] | Ragged
    #: Coordinates or bits an item; 0 for the others.
    dim: int
    #: Whether the user gave one item rather than a batch.
    single: bool = False

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.data, Ragged) and self.data.kind == RaggedKind.SPARSE

    def take(self, rows: NDArray[np.int64]) -> Batch:
        data = self.data
        return Batch(data.take(rows) if isinstance(data, Ragged) else data[rows], self.dim)


def check_dim(rows: int, dim: int, unit: str) -> None:
    if rows and not 1 <= dim <= checks.MAX_DIM:
        raise RowError(0, f"has {dim} {unit}, but must have from 1 to {checks.MAX_DIM:,}")


def is_sparse(items: object) -> bool:
    """Whether `items` is a SciPy sparse matrix, without importing SciPy."""
    sparse: Any = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(items))
