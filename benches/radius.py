"""`within` on tables against faiss's exact range search, and how it scales."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

import measure
import nearhash
import truth
from corpora import QUERIES, Array, Vectors

#: faiss needs a tenth of a second for each.
_SCANNED_QUERIES = 20
_SEEDS, _SEEDED_ROWS = 20, 60_000


def _radius(data: Vectors) -> float:
    """Half the median distance to the 10th neighbour."""
    half = float(np.median(truth.kth_distances(data))) / 2
    return half // 1 if data.metric == "hamming" else half


def planted(data: Vectors, radius: float) -> Array:
    """Query `i` lies at the radius from row `i`, which is the hardest place to find it."""
    rng, rows = np.random.default_rng(1), data.rows[:QUERIES]
    if data.metric == "hamming":
        flips = rng.random((QUERIES, 8 * rows.shape[1])).argsort(axis=1) < radius
        return np.asarray(rows ^ np.packbits(flips, axis=1))
    steps, radius = rng.standard_normal(rows.shape), radius * (1 - 1e-5)
    if data.metric == "cosine":
        units = truth.unit("cosine", rows.astype(float))
        steps = truth.unit("cosine", steps - units * (steps * units).sum(axis=1, keepdims=True))
        queries = (1 - radius) * units + np.sqrt(1 - (1 - radius) ** 2) * steps
    else:
        queries = rows + radius * steps / np.linalg.norm(steps, int(data.metric[1]), 1, True)
    return np.asarray(queries, np.float32)


@contextlib.contextmanager
def _built(
    data: Vectors, rows: int, seed: int = 1
) -> Iterator[tuple[nearhash.Index, measure.Cost]]:
    with measure.scratch() as path:
        options: dict[str, Any] = {"radius": _radius(data), "method": "tables", "seed": seed}
        with (
            measure.cost() as cost,
            nearhash.create(path, data.metric, threads=measure.THREADS, **options) as index,
        ):
            index.add(data.rows[:rows])
        with nearhash.open(path, threads=1) as index:
            yield index, cost


def _found(index: nearhash.Index, queries: Array) -> dict[str, object]:
    answers: list[Any] = [index.within(query) for query in queries]
    return {
        "recall at r": f"{np.mean([row in hits.keys for row, hits in enumerate(answers)]):.3f}",
        "rows examined": float(np.mean([hits.examined for hits in answers])),
    }


def against_a_scan(data: Vectors) -> None:
    radius = _radius(data)
    queries, flat = planted(data, radius), truth.flat_index(data.metric, data.rows)
    scanned = truth.unit(data.metric, queries[:_SCANNED_QUERIES])
    bound = {"l2": radius**2, "l1": radius, "cosine": 1 - radius, "hamming": int(radius) + 1}[
        data.metric
    ]
    faiss.omp_set_num_threads(1)
    with _built(data, len(data.rows)) as (index, cost):
        rates = measure.rates(
            {
                "one": (lambda: [index.within(query) for query in queries], len(queries)),
                "batch": (lambda: index.within(queries), len(queries)),
                "faiss": (
                    lambda: [flat.range_search(q[None], bound) for q in scanned],
                    len(scanned),
                ),
            }
        )
        plan = index.plan
        assert isinstance(plan, nearhash.plan.Tables)
        postings = plan.tables * len(index)
        row = {
            "r": radius,
            "tables": plan.tables,
            **_found(index, queries),
            "one a call, /s": rates["one"],
            "batch, /s": rates["batch"],
            "faiss, /s": rates["faiss"],
            "ratio": rates["one"] / rates["faiss"],
            "build, s": cost.seconds,
            "bytes a posting": (index.info()["file_bytes"] - data.rows.nbytes) / postings,
        }
    measure.table(f"{data.name} ({data.metric}): within", [row])


def over_seeds(data: Vectors) -> None:
    """The promise is over the seed, so the recall of one index scatters around it."""
    rows = []
    for metric in ("l2", "l1") if data.metric == "l2" else (data.metric,):
        part = dataclasses.replace(data, metric=metric, rows=data.rows[:_SEEDED_ROWS])
        queries, recalls = planted(part, _radius(part)), []
        for seed in range(1, 1 + _SEEDS):
            with _built(part, len(part.rows), seed) as (index, _):
                answers: Any = index.within(queries)
            recalls.append(np.mean([row in hits.keys for row, hits in enumerate(answers)]))
        summaries = {"mean": np.mean(recalls), "least": min(recalls), "most": max(recalls)}
        rows.append({"metric": metric} | {name: f"{it:.3f}" for name, it in summaries.items()})
    measure.table(f"{data.name}: recall at r over {_SEEDS} seeds", rows)


def scaling(data: Vectors) -> None:
    queries, sizes = (
        planted(data, _radius(data)),
        [len(data.rows) * tenths // 10 for tenths in (1, 3, 10)],
    )
    with contextlib.ExitStack() as stack:
        built = {size: stack.enter_context(_built(data, size)) for size in sizes}

        def ask(index: nearhash.Index) -> Any:
            return lambda: [index.within(query) for query in queries], len(queries)

        rates = measure.rates({str(size): ask(index) for size, (index, _) in built.items()})
        rows = [
            {
                "rows": size,
                **_found(index, queries),
                "query, µs": 1e6 / rates[str(size)],
                "build, s": cost.seconds,
                "build's peak memory, MB": cost.peak_bytes / 1e6,
                "disk, MB": index.info()["file_bytes"] / 1e6,
            }
            for size, (index, cost) in built.items()
        ]
    measure.table(f"{data.name} ({data.metric}): scaling of within", rows)


def build_against_hnswlib(data: Vectors, theirs: measure.Cost) -> None:
    with _built(data, len(data.rows)) as (_, ours):
        row = {
            "tables, s": ours.seconds,
            "hnswlib, s": theirs.seconds,
            "ratio": ours.seconds / theirs.seconds,
        }
    measure.table(f"{data.name} ({data.metric}): building tables", [row])
