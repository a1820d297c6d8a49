"""Runs another build of nearhash in a process of its own, so that two can take turns in one run."""

from __future__ import annotations

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import measure
from corpora import Array, Vectors

#: In that process, the index and the queries.
_held: dict[str, Any] = {}


def _build(folder: Path, data: Vectors, path: Path) -> None:
    sys.path.insert(0, str(folder))
    import nearhash

    if not Path(nearhash.__file__).is_relative_to(folder):
        raise SystemExit(f"{folder} holds no nearhash")
    with nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index:
        index.add(data.rows)
    _held.update(index=nearhash.open(path, threads=1), queries=data.queries)


def _keys(recall: float) -> list[Array]:
    return [hits.keys for hits in _held["index"].search(_held["queries"], recall=recall)]


def _search(recall: float, alone: bool) -> None:
    search = _held["index"].search
    for queries in _held["queries"] if alone else [_held["queries"]]:
        search(queries, recall=recall)


class OtherBuild:
    """An index of `data` at `path`, made by the build that is installed in `folder`."""

    def __init__(self, folder: Path, data: Vectors, path: Path) -> None:
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._process.submit(_build, folder.resolve(), data, path).result()

    def __enter__(self) -> OtherBuild:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.shutdown()

    def keys(self, recall: float) -> list[Array]:
        """The top 10 of each query."""
        return self._process.submit(_keys, recall).result()

    def search(self, recall: float, *, alone: bool) -> None:
        self._process.submit(_search, recall, alone).result()
