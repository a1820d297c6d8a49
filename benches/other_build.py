"""Runs nearhash in a process of its own, so that builds or kernels can take turns in one run."""

from __future__ import annotations

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import measure
from corpora import Vectors

#: In that process, the index and the queries.
_held: dict[str, Any] = {}


def _build(folder: Path | None, bits: int | None, data: Vectors, path: Path) -> None:
    if bits is not None:
        os.environ["NEARHASH_TEST_VECTOR_BITS"] = str(bits)
    if folder is not None:
        sys.path.insert(0, str(folder.resolve()))
    import nearhash

    if folder is not None and not Path(nearhash.__file__).is_relative_to(folder.resolve()):
        raise SystemExit(f"{folder} holds no nearhash")
    if not any(path.iterdir()):
        with nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index:
            index.add(data.rows)
    _held.update(index=nearhash.open(path, threads=1), queries=data.queries)


def _search(k: int, recall: float | None, alone: bool) -> None:
    search = _held["index"].search
    for queries in _held["queries"] if alone else [_held["queries"]]:
        search(queries, k, recall=recall)


class OtherBuild:
    """The index of `data` in the directory `path`, made if that is empty. It is run by the build
    that is installed in `folder`, or with vectors of at most so many `bits`."""

    def __init__(
        self, data: Vectors, path: Path, *, folder: Path | None = None, bits: int | None = None
    ) -> None:
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._process.submit(_build, folder, bits, data, path).result()

    def __enter__(self) -> OtherBuild:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.shutdown()

    def search(self, k: int, recall: float | None, *, alone: bool) -> None:
        self._process.submit(_search, k, recall, alone).result()
