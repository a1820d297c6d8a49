"""The recall that `search` delivers for the one asked, and what it costs beside another build."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import measure
import nearhash
import truth
from corpora import Array, Vectors
from other_build import OtherBuild

_KS, _ASKED = (1, 10, 100), (0.9, 0.95, 0.99)
#: The recalls that the other build is asked for, until it delivers as much as this one.
_TRIED = 1 - np.geomspace(0.15, 0.002, 120)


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
    """The other build gets the highest recall at which it delivers no more than this one."""

    @functools.cache
    def delivered(recall: float) -> float:
        return float(truth.recalls(data, truth.kth_distances(data), theirs.keys(recall)).mean())

    ours, count = float(recalls(data, index).mean()), len(data.queries)
    low, high = 0, len(_TRIED)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if delivered(_TRIED[middle]) <= ours else (low, middle)
    asked = float(_TRIED[low])
    runs: dict[str, Callable[[], object]] = {
        "batch": lambda: index.search(data.queries),
        "their batch": lambda: theirs.search(asked, alone=False),
        "alone": lambda: [index.search(query) for query in data.queries],
        "their alone": lambda: theirs.search(asked, alone=True),
    }
    rates = measure.rates({name: (run, count) for name, run in runs.items()})
    row = {
        "recall": f"{ours:.3f}",
        "theirs for 0.95": f"{delivered(0.95):.3f}",
        "theirs as timed": f"{delivered(asked):.3f}",
        "time over theirs, batch": rates["their batch"] / rates["batch"],
        "one a call": rates["their alone"] / rates["alone"],
    }
    measure.table(f"{data.name}: top 10 beside the other build", [row])
