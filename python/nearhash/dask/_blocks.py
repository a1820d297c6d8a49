"""The encoded items of one partition.

A row's id is its partition's number times 2³², plus its position. So ids are in the order of the
rows, however those are partitioned.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .. import _core
from .._common.arrays import Ints
from .._errors import InputError, RowError
from .._inputs.items import Batch, encode_items, unpacked
from .._inputs.settings import Settings
from ._graph import Frame

#: An Arrow array with the stored form of each item.
Packed: TypeAlias = Any

#: Arrow's own allocator keeps what is freed, and a worker that seems full takes no more tasks.
_POOL = pa.system_memory_pool()
#: Work that copies items takes about so many bytes of them at a time.
CHUNK_BYTES = 4 << 20


class Encoded(NamedTuple):
    items: Packed
    dim: int
    item_hashes: NDArray[np.uint64]


@dataclass(frozen=True)
class Block:
    number: int
    #: The `contents` of the items, which are spilled and sent without a copy in this form.
    stored: tuple[NDArray[np.uint8], Ints]
    dim: int
    keys: NDArray[Any]
    item_hashes: NDArray[np.uint64]
    #: For each row, the position of the first with the same item.
    originals: Ints
    #: Whatever its maker needs later.
    extra: Any = None

    @classmethod
    def of(
        cls, number: int, chunks: list[Encoded], keys: NDArray[Any], settings: Settings
    ) -> Block:
        """It empties `chunks`, so that their memory is freed."""
        items, dim = concatenate([it.items for it in chunks]), max(it.dim for it in chunks)
        item_hashes = np.concatenate([it.item_hashes for it in chunks])
        chunks.clear()
        _, firsts, groups = np.unique(item_hashes, return_index=True, return_inverse=True)
        originals = firsts[groups]
        for rows in _chunks(np.flatnonzero(originals != np.arange(len(items))), items):
            are_equal = pc.equal(take(items, rows), take(items, originals[rows]))
            originals[rows] = np.where(np.asarray(are_equal), originals[rows], rows)
        return cls(number, contents(items), dim, keys, item_hashes, originals)

    def __len__(self) -> int:
        return len(self.item_hashes)

    def __sizeof__(self) -> int:
        """Dask decides by this what to move to disk."""
        return int(self.stored[0].nbytes + (100 if self.keys.dtype == object else 24) * len(self))

    def without_items(self) -> Block:
        """It without its items, for the many tasks that need only the rest."""
        return dataclasses.replace(self, stored=contents(self.items[:0]))

    @property
    def items(self) -> Packed:
        return pack(self.stored[0], np.diff(self.stored[1]))

    @property
    def distinct(self) -> Ints:
        return np.flatnonzero(self.originals == np.arange(len(self)))

    def ids(self, rows: Ints) -> Ints:
        return rows + (self.number << 32)

    def batch(self, rows: Ints, settings: Settings) -> Batch:
        """The items at `rows`, which are distinct and in order."""
        items = self.items if len(rows) == len(self) else take(self.items, rows)
        return unpack(items, self.dim, settings)

    def batches(self, rows: Ints, settings: Settings) -> Iterator[Batch]:
        """The same, some at a time."""
        return (self.batch(chunk, settings) for chunk in _chunks(rows, self.items))


def _chunks(rows: Ints, items: Packed) -> list[Ints]:
    size = max(1, CHUNK_BYTES * len(items) // max(1, items.nbytes))
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def take(items: Packed, rows: NDArray[np.integer[Any]]) -> Packed:
    return pc.take(items, rows, memory_pool=_POOL)


def concatenate(parts: list[Packed]) -> Packed:
    return pa.concat_arrays(parts, memory_pool=_POOL)


def encode(items: object, settings: Settings) -> Encoded:
    data, dim, _ = batch = encode_items(
        items,
        settings.metric,
        dim=lambda: settings.dim,
        shingles=settings.shingles,
        threads=1,
        takes_sparse=True,
        ignore_case=settings.ignore_case,
    )
    if len(data) and not batch.is_sparse and settings.dim not in (None, dim):
        raise RowError(0, f"has dimension {dim}, but dim is {settings.dim}")
    item_hashes = _core.item_hashes(batch, settings.encode())
    if isinstance(data, _core.Ragged):
        packed = data.pack()
        return Encoded(pack(packed.words, packed.lengths), dim, item_hashes)
    return Encoded(pack(data.ravel(), np.full(len(data), data.shape[1])), dim, item_hashes)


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
    return unpacked(*contents(items), dim, settings)


def column(table: Frame, name: str) -> Packed:
    """A packed column in one piece."""
    packed = pa.array(table[name], pa.large_binary())
    return packed.combine_chunks(_POOL) if isinstance(packed, pa.ChunkedArray) else packed


def table(**columns: Any) -> Frame:
    """Each column keeps its type, which pandas would guess anew for Python objects."""
    series = {
        name: pd.Series(pd.arrays.ArrowExtensionArray(it))
        if isinstance(it, pa.Array)
        else pd.Series(it, dtype=it.dtype)
        for name, it in columns.items()
    }
    return pd.DataFrame(series, copy=False)


def unlike(number: int, dim: int | None, first: int, first_dim: int | None) -> InputError:
    """For a partition whose vectors differ from those of the `first`. Sparse ones have no `dim`."""
    if dim and first_dim:
        has, others = f"has dimension {dim}", f"have {first_dim}"
    else:
        has, others = ("is dense", "are sparse") if dim else ("is sparse", "are dense")
    others = f"the rows of partition {first} {others}"
    return InputError(f"partition {number}, row 0 {has}, but {others}")


@contextlib.contextmanager
def naming_partition(partition: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"partition {partition}, {error}") from None
