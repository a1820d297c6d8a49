"""Queries over all shards of a build."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import Any

from .._common import checks
from .._errors import StorageError
from .._index.results import Neighbors, NeighborsBatch
from .._index.selection import Where, filter_of
from .._inputs.keys import Keys, encode_keys
from .._naming import public
from . import _manifest, _serving
from ._graph import TaskGraph, current_client
from ._serving import Answers, Call, Source, answer


@public
def open(path: str | os.PathLike[str], *, copy: bool | None = None) -> Shards:
    """Open the shards that `build` wrote to the directory `path`.

    With `copy`, whoever answers from a shard first copies it to their own disk, since LMDB does not
    work on a network file system. By default, the workers of a cluster do.

    Raises:
        FileNotFoundError: There are no shards at `path`.
    """
    directory = _manifest.location(path)
    return Shards(Source(directory, _manifest.Manifest.read(directory), copy))


@public
class Shards:
    """Indexes that answer as one, on the workers. Made by `build` and `open`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._is_closed = False
        #: The address of the worker that has each shard.
        self._homes: dict[int, str | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names no private class."""
        return {**vars(self), "_source": dataclasses.asdict(self._source)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(source := state["_source"], dict):
            source = Source(**{**source, "manifest": _manifest.Manifest(**source["manifest"])})
        vars(self).update(state, _source=source)

    def search(
        self,
        queries: Any,
        k: int = 10,
        *,
        recall: float | None = None,
        guarantee: str = "measured",
        among: Keys | None = None,
        where: Where | None = None,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        """As `Index.search`. A measured recall is that of each shard, for its own `k` nearest."""
        options = {"k": (k := checks.integer("k", k)), "recall": recall, "guarantee": guarantee}
        return self._ask("search", queries, among, options | _chosen(where, payloads), k)

    def within(
        self,
        queries: Any,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        among: Keys | None = None,
        where: Where | None = None,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        """As `Index.within`."""
        options = {"radius": radius, "threshold": threshold, "recall": recall}
        return self._ask("within", queries, among, options | _chosen(where, payloads), None)

    def __len__(self) -> int:
        return sum(self._source.manifest.items)

    def close(self) -> None:
        """Have the workers let go of the shards, and delete their copies."""
        self._is_closed = True
        _serving.release(self._source)
        # A worker that is gone has let go already.
        with contextlib.suppress(OSError), current_client() as client:
            if client:
                client.run(_serving.release, self._source, on_error="ignore")
        self._homes = {}

    def __enter__(self) -> Shards:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        size = f"{len(self):,} items in {len(self._source.manifest.items):,} shards"
        return f"<nearhash.dask.Shards {str(self._source.directory)!r}, {size}>"

    def _ask(
        self, method: str, queries: Any, among: Keys | None, options: dict[str, Any], k: int | None
    ) -> Neighbors | NeighborsBatch:
        if self._is_closed:
            raise StorageError(f"the shards at {str(self._source.directory)!r} are closed")
        options["among"] = None if among is None else encode_keys(among, "among")
        queries = list(queries) if isinstance(queries, Iterator) else queries
        call = Call(method, queries, options, k)
        with current_client() as client:
            answers = self._gather(client, call) if client else self._compute(call)
        return _serving.merge(answers, k).result()

    def _compute(self, call: Call) -> list[Answers]:
        graph, shards = TaskGraph(), range(len(self._source.manifest.items))
        return graph.compute([graph.add(answer, self._source, (it,), call) for it in shards])

    def _gather(self, client: Any, call: Call) -> list[Answers]:
        futures = [
            client.submit(
                answer,
                *(self._source, tuple(shards), call),
                workers=home and [home],
                allow_other_workers=home is not None,
                pure=False,
            )
            for home, shards in self._assign(sorted(client.nthreads()) or [None]).items()
        ]
        return list(client.gather(futures))

    def _assign(self, workers: list[Any]) -> dict[str | None, list[int]]:
        """A shard stays with its worker as long as that lives."""
        shares: dict[str | None, list[int]] = {worker: [] for worker in workers}
        homeless = collections.deque[int]()
        for shard in range(len(self._source.manifest.items)):
            shares.get(self._homes.get(shard, ""), homeless).append(shard)
        for shard in homeless:
            min(shares.values(), key=len).append(shard)
        self._homes = {shard: home for home, shards in shares.items() for shard in shards}
        return {home: shards for home, shards in shares.items() if shards}


def _chosen(where: Where | None, payloads: bool) -> dict[str, Any]:
    """A faulty filter is refused before any worker hears of it."""
    filter_of(where)
    return {"where": where, "payloads": payloads}
