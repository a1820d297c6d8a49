"""What `exclude`, `similar`, a filter for each query and groups cost beside a plain search."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

import measure
import nearhash
import truth
from corpora import Array, Vectors
from truth import K

_QUERIES, _EXCLUDED, _TENANTS = 300, 500, 20
#: How deep the true order is known.
_DEPTH = 2000


def beside_a_plain_search(data: Vectors) -> None:
    queries, count, rng = data.queries[:_QUERIES], len(data.rows), np.random.default_rng(0)
    flat, stored = truth.flat_index(data.metric, data.rows), rng.choice(count, _QUERIES)
    nearest = flat.search(truth.unit(data.metric, queries), _DEPTH)[1]
    others = flat.search(truth.unit(data.metric, data.rows[stored]), K + 1)[1]
    # Each query's 200 nearest rows are the chunks of one document. The other rows come in fives.
    documents = np.arange(count) // 5
    documents[nearest[:, :200]] = -1 - np.arange(_QUERIES)[:, None]
    fields = pa.table({"tenant": np.arange(count) % _TENANTS, "document": documents})
    unrelated, tenants = (
        rng.integers(0, count, (_QUERIES, _EXCLUDED)),
        rng.integers(0, _TENANTS, _QUERIES),
    )
    filters, rows = [{"tenant": it} for it in tenants.tolist()], []
    for keys in (np.arange(count), np.char.add("item-", np.arange(count).astype(str))):
        with measure.scratch() as path:
            with nearhash.create(path, data.metric, threads=measure.THREADS) as index:
                index.add(data.rows, keys, payloads=fields)
            index = nearhash.open(path, threads=1)

            def excluding(rows: Array, index: Any = index, keys: Array = keys) -> Callable[[], Any]:
                lists = keys[rows].tolist()
                return lambda: index.search(queries, K, exclude=lists)

            calls: dict[str, tuple[Callable[[], Any], Any]] = {
                "plain": (functools.partial(index.search, queries, K), nearest[:, :K]),
                f"exclude {_EXCLUDED} unrelated": (excluding(unrelated), None),
                "exclude the 5 nearest": (excluding(nearest[:, :5]), nearest[:, 5:][:, :K]),
                f"exclude the {_EXCLUDED} nearest": (
                    excluding(nearest[:, :_EXCLUDED]),
                    nearest[:, _EXCLUDED:][:, :K],
                ),
                "similar": (
                    functools.partial(index.similar, keys[stored], K),
                    [it[it != own][:K] for it, own in zip(others, stored, strict=True)],
                ),
                f"one of {_TENANTS} tenants each": (
                    functools.partial(index.search, queries, K, where=filters),
                    [
                        it[it % _TENANTS == own][:K]
                        for it, own in zip(nearest, tenants, strict=True)
                    ],
                ),
                f"the best of {K} documents": (
                    functools.partial(index.search, queries, K, group_by="document"),
                    [
                        it[np.sort(np.unique(documents[it], return_index=True)[1])][:K]
                        for it in nearest
                    ],
                ),
            }
            rates = measure.rates({name: (call, _QUERIES) for name, (call, _) in calls.items()})
            rows += [
                {
                    "keys": index.info()["key_type"],
                    "call": name,
                    "time over plain": rates["plain"] / rates[name],
                    "recall": "" if true is None else _recall(call(), [keys[it] for it in true]),
                }
                for name, (call, true) in calls.items()
            ]
            listing = _listing(index)
            index.close()
    measure.table(f"{data.name}: a batch for the top {K}", rows)
    measure.table(f"{data.name}: microseconds a call", [listing])


def _recall(answers: nearhash.NeighborsBatch, truths: list[Array]) -> float:
    found = (
        np.isin(true, hits.keys.tolist()).sum() for hits, true in zip(answers, truths, strict=True)
    )
    return float(sum(found) / sum(map(len, truths)))


def _listing(index: nearhash.Index) -> dict[str, float]:
    late = index.page(offset=len(index) - 100).next
    calls: dict[str, Callable[[], object]] = {
        "the first page": index.page,
        "a late page": lambda: index.page(after=late),
        "a page of one tenant": lambda: index.page(where={"tenant": 3}),
        "count_by tenant": lambda: index.count_by("tenant"),
    }
    rates = measure.rates({name: (call, 1) for name, call in calls.items()})
    return {name: 1e6 / rate for name, rate in rates.items()}
