"""The exact top 10 by the TF-IDF of character 3-grams, against sparse_dot_topn."""

from __future__ import annotations

import statistics
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sparse_dot_topn import sp_matmul_topn

import corpora
import measure
import nearhash
import truth

_TEXTS, _QUERIES, _ROUNDS = 300_000, 10_000, 3


def _nearhash(rows: Any, queries: Any) -> corpora.Array:
    with measure.scratch() as path, nearhash.create(path, "cosine", threads=measure.THREADS) as it:
        it.add(rows)
        answers: Any = it.search(queries, truth.K, recall=1)
        return np.asarray(1 - answers.to_dense()[1])


def _sparse_dot_topn(rows: Any, queries: Any) -> corpora.Array:
    best = sp_matmul_topn(queries, rows.T.tocsr(), truth.K, sort=True, n_threads=measure.THREADS)
    parts = np.split(best.data, best.indptr[1:-1])
    return np.array([np.pad(part, (0, truth.K - len(part))) for part in parts])


def _race(texts: list[str], count: int) -> None:
    with measure.cost() as weighing:
        rows = TfidfVectorizer(analyzer="char", ngram_range=(3, 3), dtype=np.float32).fit_transform(
            texts
        )
    runs = {"nearhash": _nearhash, "sparse_dot_topn": _sparse_dot_topn}
    costs, answers = {name: list[measure.Cost]() for name in runs}, []
    for _ in range(_ROUNDS):
        for name, run in runs.items():
            with measure.cost() as cost:
                answers.append(run(rows, rows[:count]))
            costs[name].append(cost)
    seconds = {name: statistics.median(it.seconds for it in costs[name]) for name in runs}
    table = [
        {
            "library": name,
            "seconds": seconds[name],
            "times nearhash": seconds[name] / seconds["nearhash"],
            "with TfidfVectorizer, s": seconds[name] + weighing.seconds,
            "peak memory, MB": max(it.peak_bytes for it in costs[name]) / 1e6,
        }
        for name in runs
    ]
    wrong = (np.abs(answers[0] - answers[1]) > 1e-5).sum()
    measure.table(f"lines: {count:,} of {len(texts):,}; {wrong} similarities differ", table)


def against_sparse_dot_topn() -> None:
    texts = corpora.lines()
    for share in (10, 1):
        _race(texts[: _TEXTS // share], _QUERIES // share)
