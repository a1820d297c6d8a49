"""`nearhash dedup --scheduler` on worker processes of this machine, with one thread each."""

from __future__ import annotations

import collections
import contextlib
import json
import os
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.dataframe as dd
from dask.task_spec import TaskRef
from distributed import Client, LocalCluster

import corpora
import measure
import nearhash
import nearhash.dask
from nearhash._datasets.dedup import on_dask as command
from nearhash._datasets.inputs import Inputs
from nearhash._files.options import Options
from nearhash.dask import _graph, _matching, _pieces

_ROUNDS = 3
#: For the corpus that outgrows the workers: its copies of source, and the bytes that each may use.
_COPIES, _LIMIT = 6, 700_000_000
_SETTINGS: dict[str, Any] = {
    "threshold": 0.8,
    "recall": 0.99,
    "shingles": nearhash.words(5, normalize=False),
    "seed": 0,
}


@contextlib.contextmanager
def _cluster(workers: int, memory_limit: int | str = "auto") -> Iterator[Any]:
    with (
        measure.scratch() as path,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=str(path),
            silence_logs="ERROR",
        ) as cluster,
    ):
        yield cluster


def _dedup(file: Path, *options: str, output: str = "kept") -> tuple[float, int]:
    """The seconds that the command takes, and the records that it drops."""
    with measure.scratch() as path:
        line = [sys.executable, "-m", "nearhash", "dedup", str(file), "--shingles", "words:5:raw"]
        line += ["--output", f"{path}/{output}", "--report", str(path / "dropped.csv")]
        start = time.perf_counter()
        summary = subprocess.check_output([*line, "--json", *options])
        return time.perf_counter() - start, json.loads(summary)["dropped"]


def speed() -> None:
    """A cluster is up before the clock starts, and has imported the code for a small file."""
    runs = collections.defaultdict[int, list[tuple[float, int]]](list)
    with measure.scratch() as path, corpora.source_file().open("rb") as file:
        corpora.write_shards(shards := path / "shards")
        (small := path / "small.jsonl").write_bytes(b"".join(file.readlines(20 << 20)))
        os.sync()
        for _ in range(_ROUNDS):
            runs[0].append(_dedup(shards, "--threads", str(measure.THREADS)))
            for workers in (1, 2):
                with _cluster(workers) as cluster:
                    _dedup(small, *(far := ["--scheduler", cluster.scheduler_address]))
                    runs[workers].append(_dedup(shards, *far))
    seconds = {workers: statistics.median(it[0] for it in own) for workers, own in runs.items()}
    rows = [
        {
            "workers": workers or "no cluster",
            "seconds": taken,
            "time over no cluster": taken / seconds[0],
            "speed over one worker": seconds[1] / taken,
            "dropped": runs[workers][0][1],
        }
        for workers, taken in seconds.items()
    ]
    measure.table("source: nearhash dedup on Dask, from shards to shards", rows)


def beyond_memory() -> None:
    with measure.scratch() as path:
        corpora.write_shards(file := path / "shards", _COPIES)
        with _cluster(2, _LIMIT) as cluster:
            pids, peak, done = [it.pid for it in cluster.workers.values()], [0], threading.Event()

            def watch() -> None:
                while not done.wait(0.1):
                    with contextlib.suppress(OSError, IndexError):
                        peak[0] = max(peak[0], *map(measure.private_bytes, pids))

            threading.Thread(target=watch, daemon=True).start()
            seconds, dropped = _dedup(file, "--scheduler", cluster.scheduler_address)
            done.set()
            row = {
                "corpus, MB": measure.disk_bytes(file) / 1e6,
                "both workers' limit, MB": 2 * _LIMIT / 1e6,
                "a worker's peak private memory, MB": peak[0] / 1e6,
                "workers restarted": len({it.pid for it in cluster.workers.values()} - {*pids}),
                "seconds": seconds,
                "dropped": dropped,
            }
    measure.table(f"{_COPIES} copies of source on two small workers", [row])


def _bytes(value: Any) -> int:
    is_table = hasattr(value, "memory_usage")
    return int(value.memory_usage(index=False, deep=True).sum() if is_table else value.__sizeof__())


def sizes() -> None:
    """What each stage of the command's own graph puts out."""
    stages = {
        "read": "held",
        "cast": "postings",
        "propose": "candidates",
        "parcel": "items",
        "verify": "matches",
    }
    given = Inputs(corpora.source_file(), "data", Options(), shows_progress=False)
    *_, (pieces,) = command._cut(given, 128 << 20, None)
    settings, graph = _matching.settings_for("jaccard", plan=None, **_SETTINGS), _graph.TaskGraph()
    with _cluster(2) as cluster, Client(cluster), measure.scratch() as path:
        _pieces.dedup(graph, pieces, settings, None, float)
        keys = [(name, key) for key in graph.tasks if (name := stages.get(key[0].split("-")[0]))]
        totals = collections.Counter[str]()
        counted = graph.compute([graph.add(_bytes, TaskRef(key)) for _, key in keys])
        for (name, _), count in zip(keys, counted, strict=True):
            totals[name] += count
        frame = dd.read_json(corpora.source_file(), lines=True, blocksize=160 << 20)
        with nearhash.dask.build(
            frame, path, "jaccard", column="text", key="id", **_SETTINGS
        ) as it:
            totals["shards"], documents = measure.disk_bytes(path), len(it)
    row = {name: total / documents for name, total in totals.items()}
    raw = corpora.source_file().stat().st_size / documents
    measure.table("source: bytes a document", [{"input": raw, **row}])
