"""`recall=1` against faiss's exact indexes. Every answer is checked against theirs."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

import measure
import nearhash
import peers
import truth
from corpora import CACHE, Array, Vectors
from radius import planted

#: A scan needs up to a tenth of a second for a query alone, and less in a batch.
_SCANNED, _ASKED = 20, 200


@contextlib.contextmanager
def built(data: Vectors, **options: Any) -> Iterator[tuple[nearhash.Index, dict[str, object]]]:
    """An index, reopened for one thread, and what it cost."""
    with measure.scratch() as path:
        with (
            measure.cost() as cost,
            nearhash.create(path, data.metric, seed=1, threads=measure.THREADS, **options) as index,
        ):
            index.add(data.rows)
        with nearhash.open(path, threads=1) as index:
            size = index.info()["file_bytes"] / data.rows.nbytes
            yield index, {"build, s": cost.seconds, "disk over raw": size}


def near_queries(data: Vectors, radius: float, count: int) -> Array:
    """Held-out queries in turn with ones that have a stored row at the radius."""
    queries = data.queries[:count].copy()
    queries[::2] = planted(data, radius)[: len(queries[::2])]
    return queries


def true_neighbours(data: Vectors, flat: Any, queries: Array, radius: float) -> list[set[int]]:
    """faiss proposes, with room for its rounding, and double precision decides."""
    bound = int(radius) + 1 if data.metric == "hamming" else 1.05 * radius**2
    ends, _, rows = flat.range_search(queries, bound)
    return [
        set(close[truth.distances(data.metric, query, data.rows[close]) <= radius].tolist())
        for query, close in zip(queries, np.split(rows, ends[1:-1].astype(int)), strict=True)
    ]


def checked(index: nearhash.Index, queries: Array, expected: list[set[int]]) -> dict[str, object]:
    answers: list[Any] = [index.within(query) for query in queries]
    wrong = sum(len(set(hits.keys) ^ rows) for hits, rows in zip(answers, expected, strict=False))
    return {
        "neighbours": sum(map(len, expected[: len(queries)])),
        "wrong": wrong,
        "rows examined": float(np.mean([hits.examined for hits in answers])),
    }


def _multi_hashes(data: Vectors, radius: int) -> Iterator[tuple[str, Any]]:
    """The exact settings of faiss's multi-index hashing that need at most 50,000 probes."""
    bits = 8 * data.rows.shape[1]
    for parts in (6, 8, 11, 16):
        length, flips = min(bits // parts, 32), radius // parts
        if parts * sum(math.comb(length, count) for count in range(flips + 1)) <= 50_000:
            index = faiss.IndexBinaryMultiHash(bits, parts, length)
            index.nflip = flips
            index.add(data.rows)
            yield f"{parts} × {length} bits, {flips} flips", index


def within(data: Vectors) -> None:
    is_bits, flat = data.metric == "hamming", truth.flat_index(data.metric, data.rows)
    radii = (15, 31) if is_bits else (float(np.median(truth.kth_distances(data))) / 4,)
    measure.table(
        f"{data.name}: exact within, one query a call", [_within(data, flat, r) for r in radii]
    )


def _within(data: Vectors, flat: Any, radius: float) -> dict[str, object]:
    queries = near_queries(data, radius, _ASKED)
    expected = true_neighbours(data, flat, queries, radius)
    bound = int(radius) + 1 if data.metric == "hamming" else radius**2
    faiss.omp_set_num_threads(1)

    def asking(peer: Any, count: int) -> Any:
        return lambda: [peer.range_search(query[None], bound) for query in queries[:count]], count

    hashes = dict(_multi_hashes(data, int(radius))) if data.metric == "hamming" else {}
    with built(data, radius=radius, recall=1) as (index, cost):
        rates = measure.rates(
            {
                "ours": (lambda: [index.within(query) for query in queries], len(queries)),
                "scan": asking(flat, _SCANNED),
                **{name: asking(peer, len(queries)) for name, peer in hashes.items()},
            }
        )
        row = {
            "r": radius,
            "plan": str(index.plan).splitlines()[0],
            **checked(index, queries, expected),
            "queries/s": rates["ours"],
            "faiss scan": rates["scan"],
            "ratio": rates["ours"] / rates["scan"],
            **cost,
        }
    if hashes:
        best = max(hashes, key=rates.__getitem__)
        row |= {"MultiHash": rates[best], "its setting": best}
        row["ratio to it"] = rates["ours"] / rates[best]
    return row


def top(data: Vectors) -> None:
    queries, kth = data.queries[:_ASKED], truth.kth_distances(data)
    units, flat = truth.unit(data.metric, queries), peers.FaissFlat(data, CACHE)
    asked = dataclasses.replace(data, queries=queries)
    with built(data, recall=1) as (index, cost):
        answers: Any = index.search(queries)
        recalls = truth.recalls(asked, kth, (hits.keys for hits in answers))
        rates = measure.rates(
            {
                "one": (lambda: [index.search(query) for query in queries[:100]], 100),
                "batch": (lambda: index.search(queries), _ASKED),
                "faiss one": (lambda: [flat.search(it[None]) for it in units[:_SCANNED]], _SCANNED),
                "faiss batch": (lambda: flat.search(units), _ASKED),
            }
        )
        row = {
            "recall": f"{recalls.mean():.4f}",
            "axes": getattr(index.plan, "_axes", ""),
            "rows examined": float(np.mean([hits.examined for hits in answers])),
            **rates,
            "ratio, one": rates["one"] / rates["faiss one"],
            "ratio, batch": rates["batch"] / rates["faiss batch"],
            "our scan, batch": _ASKED / index.evaluate(queries).scan_seconds,
            **cost,
        }
    measure.table(f"{data.name}: exact top 10, queries a second", [row])
