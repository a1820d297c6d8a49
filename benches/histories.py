"""Whether recall and speed depend on how an index was filled, and how `among` scales."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable

import numpy as np

import measure
import nearhash
from corpora import Array, Vectors
from delivery import recalls

_ADDS = 500


def _at_once(index: nearhash.Index, rows: Array) -> None:
    index.add(rows)


def _in_order(index: nearhash.Index, rows: Array, order: Array) -> None:
    for keys in np.array_split(order, _ADDS):
        index.add(rows[keys], keys)


def _small_adds(index: nearhash.Index, rows: Array) -> None:
    _in_order(index, rows, np.arange(len(rows)))


def _by_cluster(index: nearhash.Index, rows: Array) -> None:
    clusters = nearhash.families.KMeans(rows[:20_000], 50, seed=1).hash(rows)[:, 0]
    _in_order(index, rows, np.argsort(clusters, kind="stable"))


def _half_replaced(index: nearhash.Index, rows: Array) -> None:
    """The replaced rows have their coordinates reversed, so they are unlike the final ones."""
    half = len(rows) // 2
    index.add(np.concatenate([rows[:half, ::-1], rows[half:]]))
    _in_order(index, rows, np.arange(half))


def _thrice_replaced(index: nearhash.Index, rows: Array) -> None:
    """Until the last time, each key holds the row of another."""
    generator = np.random.default_rng(1)
    index.add(np.roll(rows, 3, axis=0))
    for shift in (2, 1, 0):
        order = generator.permutation(len(rows))
        for keys in np.array_split(order, len(rows) // 1000):
            index.add(rows[keys - shift], keys)


_HISTORIES: dict[str, Callable[[nearhash.Index, Array], None]] = {
    "one add": _at_once,
    f"{_ADDS} adds": _small_adds,
    f"{_ADDS} adds, sorted by cluster": _by_cluster,
    f"half replaced in {_ADDS} adds": _half_replaced,
    "all replaced three times, 1,000 an add": _thrice_replaced,
}


def compare(data: Vectors) -> None:
    with contextlib.ExitStack() as stack:
        indexes, seconds = {}, {}
        for name, fill in _HISTORIES.items():
            path = stack.enter_context(measure.scratch())
            with nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index:
                seconds[name] = measure.seconds(functools.partial(fill, index, data.rows))
            indexes[name] = stack.enter_context(nearhash.open(path, threads=1))
        rates = measure.rates(
            {
                name: (functools.partial(index.search, data.queries), len(data.queries))
                for name, index in indexes.items()
            }
        )
        rows = [
            {
                "history": name,
                "recall": f"{recalls(data, index).mean():.3f}",
                "batch, /s": rates[name],
                "over one add": rates[name] / rates["one add"],
                "writing, s": seconds[name],
            }
            for name, index in indexes.items()
        ]
        measure.table(f"{data.name}: histories", rows)
        _among(data, indexes["one add"])


def _among(data: Vectors, index: nearhash.Index) -> None:
    keys, queries = np.random.default_rng(1).permutation(len(data.rows)), data.queries[:200]
    search = functools.partial(index.search, queries)
    rates = measure.rates(
        {
            f"{count:,}": (functools.partial(search, among=keys[:count]), len(queries))
            for count in (len(keys) // 4**power for power in range(6))
        }
    )
    measure.table(f"{data.name}: among, in a batch", [{"keys": "queries a second", **rates}])
