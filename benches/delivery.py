"""The recall that `search` delivers for the one asked, and what it costs beside another build."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import measure
import nearhash
import truth
from corpora import Array, Vectors
from other_build import OtherBuild

_KS, _ASKED = (1, 10, 100), (0.9, 0.95, 0.99)


def recalls(data: Vectors, index: nearhash.Index, k: int = truth.K, **options: Any) -> Array:
    """The recall of each query."""
    answers: Any = index.search(data.queries, k, **options)
    return truth.recalls(data, truth.kth_distances(data, k), (hits.keys for hits in answers), k)


def by_k_and_recall(data: Vectors, other: Path | None) -> None:
    with measure.scratch() as path:
        with nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index:
            index.add(data.rows)
        with nearhash.open(path, threads=1) as index:
            rows = [{"k": k} | {str(r): _cell(data, index, k, r) for r in _ASKED} for k in _KS]
            measure.table(f"{data.name}: recall delivered, and queries a second", rows)
            if other is not None:
                with (
                    measure.scratch() as its_path,
                    OtherBuild(data, its_path, folder=other) as theirs,
                ):
                    _beside(data, index, theirs)


def _cell(data: Vectors, index: nearhash.Index, k: int, recall: float) -> str:
    found = recalls(data, index, k, recall=recall)
    search = functools.partial(index.search, data.queries, k, recall=recall)
    rate = len(data.queries) / measure.seconds(search)
    error = found.std() / len(found) ** 0.5
    guarantee: str = search().guarantee
    return f"{found.mean():.3f} ± {error:.3f}, {rate:,.0f}" + f", {guarantee}" * (
        guarantee != "measured"
    )


def _beside(data: Vectors, index: nearhash.Index, theirs: OtherBuild) -> None:
    """Both are asked for the same recall."""

    def ratio(k: int, recall: float, *, alone: bool = False) -> float:
        calls = list(data.queries) if alone else [data.queries]
        runs: dict[str, Callable[[], object]] = {
            "ours": lambda: [index.search(it, k, recall=recall) for it in calls],
            "theirs": lambda: theirs.search(k, recall, alone=alone),
        }
        rates = measure.rates({name: (run, 1) for name, run in runs.items()})
        return rates["theirs"] / rates["ours"]

    rows = [
        {"k": k}
        | {str(recall): ratio(k, recall) for recall in _ASKED}
        | {"0.95, one a call": ratio(k, 0.95, alone=True) if k == truth.K else ""}
        for k in _KS
    ]
    graph = "with" if "graph" in index.info() else "without"
    measure.table(f"{data.name}, {graph} a graph: time over that of the other build", rows)
