"""What writes and queries cost as an index grows."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from pathlib import Path

import numpy as np

import measure
import nearhash
from corpora import Array, Vectors
from delivery import recalls

_ROWS_AN_ADD = 1000
_SIZES = (100_000, 1_000_000, 10_000_000)
#: A made-up row is a real one, moved by this share of the difference of two others.
_MOVE = 0.25


def in_small_adds(data: Vectors) -> None:
    """The longest add and all of them together, beside one add of all the rows."""
    with contextlib.ExitStack() as stack:
        indexes, seconds, sizes = {}, {}, {}
        for name, step in (("one add", len(data.rows)), ("small adds", _ROWS_AN_ADD)):
            path = stack.enter_context(measure.scratch())
            with nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index:
                seconds[name] = [
                    measure.seconds(functools.partial(index.add, data.rows[start : start + step]))
                    for start in range(0, len(data.rows), step)
                ]
            sizes[name] = measure.disk_bytes(path) / data.rows.nbytes
            indexes[name] = stack.enter_context(nearhash.open(path, threads=1))
        batch, single = _rates(indexes, data.queries)
        bulk = sum(seconds["one add"])
        rows = [
            {
                "history": name,
                "writing, s": sum(seconds[name]),
                "over one add": sum(seconds[name]) / bulk,
                "longest add, s": max(seconds[name]),
                "its share of one add": f"{max(seconds[name]) / bulk:.3f}",
                "file over raw": sizes[name],
                "recall": f"{recalls(data, index).mean():.3f}",
                "batch, over one add": batch[name] / batch["one add"],
                "single, over one add": single[name] / single["one add"],
            }
            for name, index in indexes.items()
        ]
    measure.table(f"{data.name}: growing in adds of {_ROWS_AN_ADD:,}", rows)


def by_size(data: Vectors) -> None:
    """Builds from a mapped file, as for rows that do not fit in memory."""
    rows = []
    for size in _SIZES:
        with measure.scratch() as path, measure.scratch() as beside:
            mapped = _mapped_rows(data.rows, size, beside / "rows")
            sized = dataclasses.replace(data, name=f"{data.name}-{size}", rows=mapped)
            with (
                measure.cost() as build,
                nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index,
            ):
                index.add(sized.rows)
            with nearhash.open(path, threads=1) as index:
                recall = recalls(sized, index).mean()
                batch, single = _rates({"": index}, data.queries)
            rows.append(
                {
                    "rows": f"{size:,}",
                    "build, s": build.seconds,
                    "private memory, MB": build.peak_bytes / 1e6,
                    "file over raw": measure.disk_bytes(path) / sized.rows.nbytes,
                    "recall": f"{recall:.3f}",
                    "batch, µs": 1e6 / batch[""],
                    "single, µs": 1e6 / single[""],
                }
            )
    measure.table(f"{data.name}: by size", rows)


def _rates(
    indexes: dict[str, nearhash.Index], queries: Array
) -> tuple[dict[str, float], dict[str, float]]:
    """Queries a second in a batch, and at one a call."""

    def one_by_one(index: nearhash.Index) -> None:
        for query in queries:
            index.search(query)

    count = len(queries)
    batches = {name: (functools.partial(it.search, queries), count) for name, it in indexes.items()}
    calls = {name: (functools.partial(one_by_one, it), count) for name, it in indexes.items()}
    return measure.rates(batches), measure.rates(calls)


def _mapped_rows(real: Array, count: int, path: Path) -> Array:
    """The first `count` of the `real` rows, and made-up ones where they run out."""
    rows = np.memmap(path, real.dtype, "w+", shape=(count, real.shape[1]))
    rows[: len(real)] = real[:count]
    generator = np.random.default_rng(1)
    for start in range(len(real), count, 100_000):
        part = rows[start : start + 100_000]
        base, ahead, behind = real[generator.integers(len(real), size=(3, len(part)))]
        part[:] = base + _MOVE * (ahead - behind)
    rows.flush()
    return rows
