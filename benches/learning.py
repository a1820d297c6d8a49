"""The classifier and the random maps against scikit-learn's, both on all cores."""

from __future__ import annotations

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

from sklearn import neighbors
from sklearn.datasets import make_blobs
from sklearn.random_projection import GaussianRandomProjection
from threadpoolctl import threadpool_limits

import corpora
import measure
from corpora import Array, Vectors
from nearhash import reduce
from nearhash.sklearn import KNeighborsClassifier, NearestNeighbors

_ROUNDS = 3


def classifier() -> None:
    train, labels, test, truth = corpora.labelled_fashion()
    makers: dict[str, Callable[[int], Any]] = {
        "nearhash": lambda seed: KNeighborsClassifier(random_state=seed),
        "nearhash, recall=1": lambda seed: KNeighborsClassifier(recall=1, random_state=seed),
        "scikit-learn": lambda _: neighbors.KNeighborsClassifier(n_jobs=measure.THREADS),
    }

    def run(model: Any) -> tuple[float, float, float]:
        start = time.perf_counter()
        model.fit(train, labels)
        fitted = time.perf_counter()
        accuracy = model.score(test, truth)
        return fitted - start, time.perf_counter() - start, accuracy

    with threadpool_limits(measure.THREADS):
        rounds = [
            {name: run(make(seed)) for name, make in makers.items()} for seed in range(_ROUNDS)
        ]
    medians = {
        name: [statistics.median(it[name][at] for it in rounds) for at in range(3)]
        for name in makers
    }
    rows = [
        {
            "library": name,
            "fit, s": fit,
            "fit and predict, s": total,
            "speed over scikit-learn": medians["scikit-learn"][1] / total,
            "accuracy, %": f"{100 * accuracy:.2f}",
        }
        for name, (fit, total, accuracy) in medians.items()
    ]
    measure.table(f"fashion: classifying {len(test):,} images by 5 neighbours", rows)


def few_dimensions() -> None:
    """A fit on 300,000 clustered points, and the exact neighbours of 10,000 more."""

    def run(model: Any, points: Array) -> object:
        return model.fit(points[10_000:]).kneighbors(points[:10_000])

    rows = []
    for dim in (2, 8, 16):
        points = make_blobs(310_000, dim, centers=100, random_state=0)[0]
        models = {
            "nearhash": NearestNeighbors(recall=1, random_state=0),
            "tree": neighbors.NearestNeighbors(algorithm="kd_tree", n_jobs=measure.THREADS),
        }
        rates = measure.rates(
            {name: (functools.partial(run, it, points), 1) for name, it in models.items()}
        )
        rows.append({"dim": dim, "the tree's speed over ours": rates["tree"] / rates["nearhash"]})
    measure.table("Few dimensions", rows)


def projections(data: Vectors) -> None:
    def ours(rows: Array, k: int) -> object:
        return reduce.gaussian(rows.shape[1], k, seed=1).transform(rows, threads=measure.THREADS)

    def theirs(rows: Array, k: int) -> object:
        return GaussianRandomProjection(k, random_state=1).fit_transform(rows)

    table = []
    for k in (32, 128, 512):
        runs = {"nearhash": ours, "scikit-learn": theirs}
        with threadpool_limits(measure.THREADS):
            rates = measure.rates(
                {
                    name: (functools.partial(run, data.rows, k), len(data.rows))
                    for name, run in runs.items()
                }
            )
        table.append({"k": k, **rates, "ratio": rates["nearhash"] / rates["scikit-learn"]})
    measure.table(f"{data.name}: drawing and applying a Gaussian map, rows a second", table)
