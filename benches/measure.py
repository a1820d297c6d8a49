"""Clocks, memory and tables."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from corpora import CACHE

#: For building. Queries run on one thread unless a table says otherwise.
THREADS = 2
_ROUNDS = 5


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def rates(runs: Mapping[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """Median queries a second of each run, given with its number of queries.

    The runs take turns, so that a slow spell of the machine hits them alike. The first round only
    warms the caches.
    """
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(1 + _ROUNDS):
        for name, (run, _) in runs.items():
            times[name].append(seconds(run))
    return {name: count / statistics.median(times[name][1:]) for name, (_, count) in runs.items()}


def private_bytes(pid: int) -> int:
    """Resident memory that is not a mapped file, which the system could drop."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.split("RssAnon:")[1].split()[0])


def _watch(pid: int, pipe: Connection) -> None:
    base = peak = private_bytes(pid)
    pipe.send(None)
    while not pipe.poll(0.02):
        peak = max(peak, private_bytes(pid))
    pipe.send(max(peak, private_bytes(pid)) - base)


@dataclass
class Cost:
    seconds: float = 0
    #: The most private memory held, beyond what was held before.
    peak_bytes: int = 0


@contextlib.contextmanager
def cost() -> Iterator[Cost]:
    """Measures a block. Another process watches the memory, since a peer may hold the GIL."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    ours, theirs = multiprocessing.Pipe()
    watcher = multiprocessing.get_context("spawn").Process(
        target=_watch, args=(os.getpid(), theirs), daemon=True
    )
    watcher.start()
    ours.recv()
    result, start = Cost(), time.perf_counter()
    yield result
    result.seconds = time.perf_counter() - start
    ours.send(None)
    result.peak_bytes = ours.recv()
    watcher.join()


def process(command: Sequence[str]) -> tuple[float, int]:
    """The seconds that a command takes, and the most private memory that it holds."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            # A process that has just ended reports no memory.
            with contextlib.suppress(IndexError):
                peak = max(peak, private_bytes(child.pid))
            time.sleep(0.02)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return time.perf_counter() - start, peak


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A directory on the cache's disk: the system's temporary one may be in memory."""
    with tempfile.TemporaryDirectory(dir=CACHE) as directory:
        yield Path(directory)


def disk_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())


def table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Prints Markdown, with three significant digits."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[cell(row.get(column, "")) for column in columns] for row in rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
