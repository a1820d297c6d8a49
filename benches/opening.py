"""Opening an index and answering one query, in a new process."""

from __future__ import annotations

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import measure
from corpora import Array, Vectors

_ROUNDS, _COLD_QUERIES = 5, 100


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


def _bytes_read() -> int:
    return int(Path("/proc/self/io").read_text().split("read_bytes:")[1].split()[0])


def _cold(path: Path, queries: Array) -> dict[str, float]:
    import nearhash

    def evicted() -> int:
        with (path / "data.mdb").open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return _bytes_read()

    before, start = evicted(), time.perf_counter()
    with nearhash.open(path, threads=1) as index:
        index.search(queries[0])
        first = {"first query, ms": 1e3 * (time.perf_counter() - start)}
        first["MB read"] = (_bytes_read() - before) / 1e6
        for query in queries[1:]:
            index.search(query)
        first[f"first {len(queries)}, /s"] = len(queries) / (time.perf_counter() - start)
        first["MB read by them"] = (_bytes_read() - before) / 1e6
    evicted()
    with nearhash.open(path, threads=1) as index:
        return first | {"check(), s": measure.seconds(index.check)}


def from_disk(data: Vectors, path: Path) -> None:
    """With the file evicted from the page cache. No other process may have it open."""
    rounds = []
    for queries in data.queries[: _ROUNDS * _COLD_QUERIES].reshape(_ROUNDS, _COLD_QUERIES, -1):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rounds.append(process.submit(_cold, path, queries).result())
    row = {name: statistics.median(it[name] for it in rounds) for name in rounds[0]}
    measure.table(f"{data.name}: a cold file, with opening", [row])
