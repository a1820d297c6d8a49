"""A worker's side of the shards: it keeps them open, asks them, and merges their answers."""

from __future__ import annotations

import collections
import shutil
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _index
from .._errors import CorruptIndexError, StorageError
from .._index import Index
from .._index.results import GUARANTEES, Neighbors, NeighborsBatch, examined_and_ranks
from .._index.temporary import index_from_files
from . import _manifest
from ._graph import this_worker


@dataclass(frozen=True)
class Source:
    directory: Path
    manifest: _manifest.Manifest
    copy: bool | None


@dataclass(frozen=True)
class Call:
    #: A method of `Index`.
    method: str
    queries: Any
    options: dict[str, Any]
    #: The most hits for one query.
    k: int | None


@dataclass(frozen=True)
class Answers:
    """The hits of some shards, query after query."""

    #: For each hit, the position of its query and the number of its shard.
    queries: NDArray[np.int64]
    shards: NDArray[np.int64]
    keys: NDArray[Any]
    distances: NDArray[np.float64]
    #: Objects, which are all `None` unless `has_payloads`.
    payloads: NDArray[Any]
    #: For each query.
    examined: NDArray[np.int64]
    guarantees: NDArray[np.uint8]
    is_single: bool
    has_payloads: bool

    @classmethod
    def of(cls, found: Neighbors | NeighborsBatch, shard: int) -> Answers:
        if isinstance(found, Neighbors):
            counts, examined = np.array([len(found)]), [found.examined]
            ranks = bytes([GUARANTEES.index(found.guarantee)])
        else:
            counts, examined, ranks = np.diff(found.offsets), *examined_and_ranks(found)
        return cls(
            np.arange(len(counts)).repeat(counts),
            np.full(len(found.keys), shard),
            found.keys,
            found.distances,
            np.fromiter(found.payloads or [None] * len(found.keys), object),
            np.array(examined, np.int64),
            np.frombuffer(ranks, np.uint8),
            isinstance(found, Neighbors),
            found.payloads is not None,
        )

    def result(self) -> Neighbors | NeighborsBatch:
        offsets = np.searchsorted(self.queries, np.arange(len(self.examined) + 1))
        batch = NeighborsBatch(
            self.keys,
            self.distances,
            offsets,
            self.examined.tolist(),
            self.guarantees.tobytes(),
            self.payloads.tolist() if self.has_payloads else None,
        )
        return batch[0] if self.is_single else batch


#: The shards that this process has open.
_OPEN: dict[Source, dict[int, Index]] = collections.defaultdict(dict)
_OPENING = threading.Lock()


def answer(source: Source, shards: tuple[int, ...], call: Call) -> Answers:
    answers: list[Answers] = []
    for shard in shards:
        found = getattr(_opened(source, shard), call.method)(call.queries, **call.options)
        answers.append(Answers.of(found, shard))
        if call.k is not None:
            answers = [merge(answers, call.k)]
    return merge(answers, call.k)


def merge(parts: list[Answers], k: int | None) -> Answers:
    """Ties go to the earlier shard, whichever workers had them."""
    queries, shards, keys, distances, payloads = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("queries", "shards", "keys", "distances", "payloads")
    )
    order = np.lexsort((shards, distances, queries))
    if k is not None and k < len(order):
        ranks = np.arange(len(order)) - np.searchsorted(queries[order], queries[order])
        order = order[ranks < k]
    return Answers(
        *(queries[order], shards[order], keys[order], distances[order], payloads[order]),
        np.sum([part.examined for part in parts], axis=0),
        np.min([part.guarantees for part in parts], axis=0),
        parts[0].is_single,
        parts[0].has_payloads,
    )


def release(source: Source) -> None:
    """Each index closes, and a copy is deleted, once no query uses it."""
    _OPEN.pop(source, None)


def _opened(source: Source, shard: int) -> Index:
    with _OPENING:
        if shard not in (known := _OPEN[source]):
            known[shard] = _fetch(source, shard)
        return known[shard]


def _fetch(source: Source, shard: int) -> Index:
    worker, path = this_worker(), _manifest.shard(source.directory, shard)
    threads = worker.state.nthreads if worker else 1
    if not (path / "data.mdb").is_file():
        _manifest.Manifest.read(source.directory)
        raise CorruptIndexError(f"the shard {str(path)!r} is missing")
    if source.copy or (source.copy is None and worker):
        index = index_from_files(
            lambda to: shutil.copyfile(path / "data.mdb", to / "data.mdb"),
            threads,
            worker and worker.local_directory,
        )
    else:
        index = _index.open(path, readonly=True, threads=threads)
    if _manifest.Manifest.read(source.directory) != source.manifest:
        raise StorageError(
            f"the shards at {str(source.directory)!r} were replaced; open them again"
        )
    return index
