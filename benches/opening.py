"""Opening an index and answering one query, in a new process. The files are in the page cache."""

from __future__ import annotations

import multiprocessing
import os
import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import measure
from corpora import Array, Vectors

_ROUNDS = 5


def _nearhash(path: Path, query: Array) -> tuple[float, int]:
    import nearhash

    held = []

    def run() -> None:
        held.append(index := nearhash.open(path, threads=1))
        index.search(query)

    return measure.seconds(run), measure.private_bytes(os.getpid())


def _faiss(path: Path, query: Array) -> tuple[float, int]:
    import faiss

    held = []

    def run() -> None:
        held.append(index := faiss.read_index(str(path)))
        index.search(query[None], 10)

    return measure.seconds(run), measure.private_bytes(os.getpid())


def against_faiss(data: Vectors, ours: Path, theirs: Path) -> None:
    runs: dict[str, tuple[Callable[[Path, Array], tuple[float, int]], Path]] = {
        "nearhash": (_nearhash, ours),
        "faiss": (_faiss, theirs),
    }
    results: dict[str, list[tuple[float, int]]] = {name: [] for name in runs}
    for query in data.queries[:_ROUNDS]:
        for name, (run, path) in runs.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                results[name].append(process.submit(run, path, query).result())
    rows = [
        {
            "library": name,
            "ms": 1e3 * statistics.median(seconds for seconds, _ in rounds),
            "private memory of the process, MB": max(size for _, size in rounds) / 1e6,
        }
        for name, rounds in results.items()
    ]
    measure.table(f"{data.name}: open and one query", rows)
