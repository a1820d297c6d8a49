"""What it costs to live inside another program: small writes, a writer next door, the import, and
the memory of a bulk load."""

from __future__ import annotations

import compileall
import contextlib
import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event
from pathlib import Path

import lmdb
import numpy as np

import measure
import nearhash
from corpora import Array, Vectors

_WRITES, _IMPORTS = 500, 21
_BULK_ROWS, _BULK_DIM, _BATCH = 10_000_000, 32, 100_000


def beside_lmdb(data: Vectors) -> None:
    with measure.scratch() as path:
        with nearhash.create(path / "index", data.metric, seed=1) as index:
            index.add(data.rows)
        with nearhash.open(path / "index", threads=1) as index:
            _small_writes(data, index, path / "bare")
            _beside_a_writer(data, index, path / "index")


def _small_writes(data: Vectors, index: nearhash.Index, path: Path) -> None:
    """The bare database holds the same rows, and each commit puts one more."""
    with lmdb.open(str(path), map_size=16 << 30) as env:
        with env.begin(write=True) as txn:
            for key, row in enumerate(data.rows):
                txn.put(key.to_bytes(8, "big"), row.tobytes(), append=True)
        keys = iter(range(len(data.rows), 2**32))

        def commit(row: Array) -> None:
            with env.begin(write=True) as txn:
                txn.put(next(keys).to_bytes(8, "big"), row.tobytes())

        def bare() -> None:
            for row in data.queries[:_WRITES]:
                commit(row)

        rates = measure.rates(
            {
                "nearhash": (lambda: [index.add(row) for row in data.queries[:_WRITES]], _WRITES),
                "bare LMDB": (bare, _WRITES),
            }
        )
    row = {**rates, "ratio": rates["nearhash"] / rates["bare LMDB"]}
    measure.table(f"{data.name}: durable one-item adds a second", [row])


def _write(path: Path, rows: Array, count: Synchronized[int], stop: Event) -> None:
    with nearhash.open(path, threads=1) as index:
        while not stop.is_set():
            index.add(rows[count.value % len(rows)])
            count.value += 1


@contextlib.contextmanager
def _writer(path: Path, rows: Array) -> Iterator[Synchronized[int]]:
    context = multiprocessing.get_context("spawn")
    count, stop = context.Value("q", 0), context.Event()
    (process := context.Process(target=_write, args=(path, rows, count, stop))).start()
    while count.value == 0 and process.is_alive():
        time.sleep(0.01)
    count.value = 0
    yield count
    stop.set()
    process.join()


def _beside_a_writer(data: Vectors, index: nearhash.Index, path: Path) -> None:
    def rate() -> float:
        return len(data.queries) / measure.seconds(
            lambda: [index.search(it) for it in data.queries]
        )

    rounds = []
    for _ in range(6):
        alone = rate()
        with _writer(path, data.rows[:: len(data.rows) // 5000] + 1) as count:
            beside = rate()
            rounds.append((alone, beside, count.value * beside / len(data.queries)))
    alone, beside, commits = map(statistics.median, zip(*rounds[1:], strict=True))
    row = {
        "alone": alone,
        "beside a writer": beside,
        "ratio": beside / alone,
        "its commits": commits,
    }
    measure.table(f"{data.name}: top 10, one query a call, a second", [row])


def importing() -> None:
    """An installed package has its bytecode."""
    compileall.compile_dir(Path(nearhash.__file__).parent, quiet=1)

    def milliseconds(module: str) -> float:
        command = [sys.executable, "-c", f"import {module}"]
        return 1000 * measure.seconds(lambda: subprocess.run(command, check=True))

    rounds = [(milliseconds("numpy"), milliseconds("nearhash")) for _ in range(_IMPORTS)]
    numpy, ours = map(statistics.median, zip(*rounds, strict=True))
    measure.table("import, ms", [{"numpy": numpy, "nearhash": ours, "difference": ours - numpy}])


def bulk_load() -> None:
    """The rows are made up, since no set here is so large. Only their size matters."""
    rng, rows, peak = np.random.default_rng(1), [], 0
    centres = rng.standard_normal((1000, _BULK_DIM), np.float32)
    with measure.scratch() as path, nearhash.create(path, "l2", seed=1) as index:
        for total in (_BULK_ROWS // 10, 3 * _BULK_ROWS // 10, _BULK_ROWS):
            with measure.cost() as cost:
                while len(index) < total:
                    noise = rng.standard_normal((_BATCH, _BULK_DIM), np.float32) / 4
                    index.add(centres[rng.integers(len(centres), size=_BATCH)] + noise)
            peak = max(peak, cost.peak_bytes)
            rows.append(
                {
                    "rows": total,
                    "raw data, MB": total * _BULK_DIM * 4 / 1e6,
                    "peak private memory, MB": peak / 1e6,
                    "file, MB": index.info()["file_bytes"] / 1e6,
                    "seconds since the last": cost.seconds,
                }
            )
    measure.table(f"a bulk load in batches of {_BATCH:,}", rows)
