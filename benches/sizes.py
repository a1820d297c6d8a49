"""What a build and a query cost at each size of an index."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

import measure
import nearhash
from corpora import Array, Vectors
from delivery import recalls

_SIZES = (100_000, 1_000_000, 10_000_000)
#: A made-up row is a real one, moved by this share of the difference of two others.
_MOVE = 0.25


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
                rates = _rates(index, data.queries)
            rows.append(
                {
                    "rows": f"{size:,}",
                    "build, s": build.seconds,
                    "private memory, MB": build.peak_bytes / 1e6,
                    "file over raw": measure.disk_bytes(path) / sized.rows.nbytes,
                    "recall": f"{recall:.3f}",
                    "batch, µs": 1e6 / rates["batch"],
                    "single, µs": 1e6 / rates["single"],
                }
            )
    measure.table(f"{data.name}: by size", rows)


def _rates(index: nearhash.Index, queries: Array) -> dict[str, float]:
    """Queries a second in a batch, and at one a call."""
    return measure.rates(
        {
            "batch": (lambda: index.search(queries), len(queries)),
            "single": (lambda: [index.search(query) for query in queries], len(queries)),
        }
    )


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
