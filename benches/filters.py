"""`search` with `where`, against LanceDB and against faiss with a ready-made bitmap."""

from __future__ import annotations

import dataclasses
import functools
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import faiss
import numpy as np
import pyarrow as pa

import measure
import nearhash
import truth
from corpora import Array, Vectors, cached
from filter_peers import FILTERING, Condition, Filtering
from tuning import Tuner

_SHARES = (0.5, 0.05, 0.001)
_TOPICS = 1000
#: No topic of so many of a query's nearest rows passes a filter that excludes its neighbourhood.
_NEIGHBOURHOOD = 100
#: The queries that are timed, and on which the peers are tuned.
_TIMED = 100
#: No peer is asked for more, even where nearhash is exact.
_MOST_RECALL = 0.99
_BUILDS = 3


def _fields(data: Vectors) -> pa.Table:
    """`stamp` is unique and unrelated to the vector, and `topic` is its k-means cluster."""

    def topics() -> Array:
        rows = truth.unit(data.metric, data.rows)
        means = faiss.Kmeans(rows.shape[1], _TOPICS, niter=8, max_points_per_centroid=64)
        means.train(rows)
        return np.asarray(means.assign(rows)[1])

    rng, count = np.random.default_rng(0), len(data.rows)
    languages = rng.choice(["de", "en", "es", "fr", "ja"], count)
    topic = cached(f"{data.name}-topics", topics)
    return pa.table({"stamp": rng.permutation(count), "topic": topic, "lang": languages})


def _unrelated(data: Vectors, fields: pa.Table, share: float) -> Iterator[Condition]:
    stamps, rng = fields["stamp"].to_numpy(), np.random.default_rng(1)
    width = round(share * len(stamps))
    for low in rng.integers(0, len(stamps) - width, len(data.queries)).tolist():
        yield Condition.of(
            {"stamp": {"$gte": low, "$lt": low + width}},
            f"stamp >= {low} AND stamp < {low + width}",
            (stamps >= low) & (stamps < low + width),
        )


def _elsewhere(data: Vectors, fields: pa.Table, share: float) -> Iterator[Condition]:
    def neighbours() -> Array:
        flat = truth.flat_index(data.metric, data.rows)
        return np.asarray(flat.search(truth.unit(data.metric, data.queries), _NEIGHBOURHOOD)[1])

    topics, rng = fields["topic"].to_numpy(), np.random.default_rng(2)
    sizes = np.bincount(topics, minlength=_TOPICS)
    for near in topics[cached(f"{data.name}-neighbourhoods", neighbours)]:
        others = rng.permutation(np.setdiff1d(np.flatnonzero(sizes >= truth.K), near))
        count = 1 + np.abs(sizes[others].cumsum() - share * len(topics)).argmin()
        chosen, passes = others[:count].tolist(), np.zeros(_TOPICS, bool)
        passes[chosen] = True
        sql = f"topic IN ({', '.join(map(str, chosen))})"
        yield Condition.of({"topic": {"$in": chosen}}, sql, passes[topics])


def _kth_distances(data: Vectors, conditions: Sequence[Condition]) -> Array:
    """To each query's tenth neighbour among the rows that pass its condition."""
    rows, found = truth.unit(data.metric, data.rows), []
    halves = np.einsum("ij,ij->i", rows, rows) / 2
    for start in range(0, len(conditions), 50):
        queries = data.queries[start : start + 50]
        ranks = halves - truth.unit(data.metric, queries) @ rows.T
        for query, rank, condition in zip(queries, ranks, conditions[start:], strict=False):
            passing = np.flatnonzero(condition.mask(len(rows)))
            best = passing[rank[passing].argpartition(min(40, len(passing) - 1))[:41]]
            found.append(np.sort(truth.distances(data.metric, query, data.rows[best]))[truth.K - 1])
    return np.array(found)


def _race(
    data: Vectors,
    index: nearhash.Index,
    peers: Sequence[Filtering],
    conditions: Sequence[Condition],
    kth: Array,
) -> dict[str, object]:
    def ask(count: int) -> list[Any]:
        both = zip(data.queries[:count], conditions, strict=False)
        return [index.search(query, where=condition.where) for query, condition in both]

    answers = ask(len(data.queries))
    for hits, condition in zip(answers, conditions, strict=True):
        assert len(hits) == truth.K
        assert condition.mask(len(data.rows))[hits.keys].all()
    recalls = truth.recalls(data, kth, [hits.keys for hits in answers])
    is_measured = np.array([hits.guarantee == "measured" for hits in answers])
    row: dict[str, object] = {
        "recall": f"{recalls.mean():.3f}",
        "measured": f"{is_measured.mean():.0%}",
        "recall of those": f"{recalls[is_measured].mean():.3f}" if is_measured.any() else "",
    }
    timed = dataclasses.replace(data, queries=data.queries[:_TIMED])
    runs: dict[str, tuple[Callable[[], object], int]] = {"nearhash": (lambda: ask(_TIMED), _TIMED)}
    settings = {}
    for peer in peers:
        peer.conditions = conditions
        if best := Tuner(peer, timed, kth).fastest(min(recalls[:_TIMED].mean(), _MOST_RECALL)):
            settings[peer.name] = peer.tune(best.effort, best.variant)
            queries = truth.unit(data.metric, timed.queries)
            runs[peer.name] = functools.partial(peer.search, queries), _TIMED
    rates = measure.rates(runs)
    row["nearhash, /s"] = rates["nearhash"]
    for library in ("LanceDB", "faiss"):
        if names := [name for name in settings if name.startswith(library)]:
            name = max(names, key=rates.__getitem__)
            row[f"{library}, /s"] = rates[name]
            row[f"over {library}"] = rates["nearhash"] / rates[name]
            row[f"best of {library}"] = f"{name.removeprefix(library)} {settings[name]}".strip()
    return row


def _build(data: Vectors, path: Path, fields: pa.Table | None, dtype: str = "float32") -> float:
    with nearhash.create(path, data.metric, dtype=dtype, seed=0, threads=measure.THREADS) as index:
        return measure.seconds(lambda: index.add(data.rows, payloads=fields))


def against_peers(data: Vectors) -> None:
    fields, rows = _fields(data), []
    with measure.scratch() as scratch:
        _build(data, scratch / "index", fields)
        peers = [kind(data, scratch / kind.name, fields) for kind in FILTERING]
        with nearhash.open(scratch / "index", threads=1) as index:
            for kind, make in (("unrelated", _unrelated), ("elsewhere", _elsewhere)):
                for share in _SHARES:
                    conditions = list(make(data, fields, share))
                    kth = cached(
                        f"{data.name}-{kind}-{share}",
                        functools.partial(_kth_distances, data, conditions),
                    )
                    case = {"filter": kind, "keeps": f"{100 * share:g}%"}
                    rows.append(case | _race(data, index, peers, conditions, kth))
    measure.table(f"{data.name}: filtered search, one query a call", rows)


def storage(data: Vectors) -> None:
    """What payloads add to a build, and what `float16` saves."""
    cases = {
        "float32": (None, "float32"),
        "float32, three fields": (_fields(data), "float32"),
        "float16": (None, "float16"),
    }
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    with measure.scratch() as scratch:
        for build in range(_BUILDS):
            for name, case in cases.items():
                seconds[name].append(_build(data, scratch / f"{name} {build}", *case))
        indexes = {name: nearhash.open(scratch / f"{name} 0", threads=1) for name in cases}
        runs: dict[str, tuple[Callable[[], object], int]] = {}
        for name, index in indexes.items():
            alone = functools.partial(lambda it: list(map(it.search, data.queries)), index)
            runs[name] = functools.partial(index.search, data.queries), len(data.queries)
            runs[f"{name} alone"] = alone, len(data.queries)
        rates, kth = measure.rates(runs), truth.kth_distances(data)
        rows = []
        for name, index in indexes.items():
            answers: Any = index.search(data.queries)
            rows.append(
                {
                    "rows": name,
                    "build, s": statistics.median(seconds[name]),
                    "file, MB": index.info()["file_bytes"] / 1e6,
                    "recall": float(truth.recalls(data, kth, [it.keys for it in answers]).mean()),
                    "batch, /s": rates[name],
                    "one a call, /s": rates[f"{name} alone"],
                }
            )
            index.close()
    measure.table(f"{data.name}: payloads and narrow rows", rows)
