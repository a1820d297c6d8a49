"""The encoded items of one partition.

A row's id is its partition's number times 2³², plus its position. So ids are in the order of the
rows, however those are partitioned.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from .. import _core, _items
from .._errors import InputError
from .._items import Batch
from .._settings import Settings
from ._flow import Table

Ints: TypeAlias = NDArray[np.int64]
#: An Arrow array with the stored form of each item.
Packed: TypeAlias = Any
#: Those, and the dimension.
Encoded: TypeAlias = tuple[Packed, int]


@dataclass(frozen=True)
class Block:
    number: int
    items: Packed
    dim: int
    keys: NDArray[Any]
    digests: NDArray[np.uint64]
    #: For each row, the position of the first with the same item.
    originals: NDArray[np.uint32]

    @classmethod
    def of(cls, number: int, lots: list[Encoded], keys: NDArray[Any], settings: Settings) -> Block:
        """It empties `lots`, so that their memory is freed."""
        items, dim = pa.concat_arrays([it[0] for it in lots]), lots[0][1]
        lots.clear()
        data = unpack(items, dim, settings).data
        return cls(number, items, dim, keys, *_core.identify(data, dim, settings.encode()))

    def __len__(self) -> int:
        return len(self.digests)

    def __sizeof__(self) -> int:
        """Dask decides by this what to move to disk."""
        return int(self.items.nbytes + (100 if self.keys.dtype == object else 20) * len(self))

    @property
    def distinct(self) -> Ints:
        return np.flatnonzero(self.originals == np.arange(len(self)))

    def ids(self, rows: Ints) -> Ints:
        return rows + (self.number << 32)

    def batch(self, rows: Ints, settings: Settings) -> Batch:
        """The items at `rows`, which are distinct and in order."""
        items = self.items if len(rows) == len(self) else self.items.take(rows)
        return unpack(items, self.dim, settings)


def encode(items: object, settings: Settings) -> Encoded:
    data, dim, _ = _items.encode(
        items, settings.metric, dim=lambda: settings.dim, shingles=settings.shingles, threads=1
    )
    if len(data) and settings.dim not in (None, dim):
        raise InputError(f"row 0 has dimension {dim}, but dim is {settings.dim}")
    if isinstance(data, _core.Sets):
        return pack(*data.pack()), dim
    return pack(data.ravel(), np.full(len(data), data.shape[1])), dim


def partition_of(ids: Ints) -> Ints:
    return ids >> 32


def row_of(ids: Ints) -> Ints:
    return ids & 0xFFFF_FFFF


def pack(values: NDArray[Any], lengths: Ints) -> Packed:
    """Cuts `values` into runs of these `lengths`, without a copy."""
    offsets = np.concatenate([[0], np.cumsum(lengths)], dtype=np.int64) * values.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.large_binary(), len(lengths), buffers)


def contents(packed: Packed) -> tuple[NDArray[np.uint8], Ints]:
    """The bytes end to end, and where each run begins and the last ends."""
    if len(packed) == 0:
        return np.empty(0, np.uint8), np.zeros(1, np.int64)
    _, ends, data = packed.buffers()
    offsets = np.frombuffer(ends, np.int64, len(packed) + 1, 8 * packed.offset)
    return np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def unpack(items: Packed, dim: int, settings: Settings) -> Batch:
    data, offsets = contents(items)
    if settings.metric == "jaccard":
        return Batch(_core.Sets.unpack(data, offsets), 0, False)
    dtype, width = (np.float32, dim) if settings.holds_vectors else (np.uint8, -(-dim // 8))
    # What has crossed a network may lie at any address.
    rows: Any = np.require(data.view(dtype), requirements="A").reshape(len(items), width)
    return Batch(rows, dim, False)


def column(table: Table, name: str) -> Packed:
    """A packed column in one piece."""
    packed = pa.array(table[name], pa.large_binary())
    return packed.combine_chunks() if isinstance(packed, pa.ChunkedArray) else packed


def table(**columns: Any) -> Table:
    """Each column keeps its type, which pandas would guess anew for Python objects."""
    series = {
        name: pd.Series(pd.arrays.ArrowExtensionArray(it))
        if isinstance(it, pa.Array)
        else pd.Series(it, dtype=it.dtype)
        for name, it in columns.items()
    }
    return pd.DataFrame(series, copy=False)


@contextlib.contextmanager
def blaming(partition: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"partition {partition}, {error}") from None
