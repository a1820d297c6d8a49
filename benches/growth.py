"""What small writes cost while the rows of an index change, and how it answers meanwhile."""

from __future__ import annotations

import contextlib
import functools
import os
import shutil
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy import sparse

import corpora
import measure
import nearhash
from corpora import Array

_ROWS_A_WRITE = 1000
_TIMED_QUERIES = 300
#: In each of these spans of a scenario's writes, and after its last write, the index is examined.
_SPANS = ((0.2, 0.45), (0.5, 0.8))
#: Upkeep is taken to be under way if so many writes in a row took so many times the median.
_SLOW_WRITES, _SLOW = 2, 1.5
#: In place of a source: the key is not in the index.
_ABSENT = -1


class _Data(Protocol):
    """An item for each key from each of two sources, 0 and 1, and queries like either's items.

    `held` has the source of each key's item in an index, or `_ABSENT`.
    """

    count: int

    def create(self, path: Path) -> nearhash.Index: ...
    def items(self, keys: Array, sources: Array) -> Any: ...
    def queries(self, source: int) -> Any: ...
    def ask(self, index: nearhash.Index, queries: Any) -> Any: ...
    def judge(self, held: Array, source: int) -> Callable[[Any], float]:
        """Finds the truth by brute force, and returns what gives the recall of a batch."""


class _Sift:
    """The top 10. The second source has the coordinates in another order."""

    _K, _QUERIES, _CHUNK = 10, 500, 4096

    def __init__(self, count: int | None) -> None:
        data = corpora.vectors("sift")
        self._rows, self._queries = data.rows[:count], data.queries[: self._QUERIES]
        self._order = np.random.default_rng(1).permutation(data.rows.shape[1])
        self.count = len(self._rows)

    def create(self, path: Path) -> nearhash.Index:
        return nearhash.create(path, "l2", seed=1, threads=measure.THREADS)

    def items(self, keys: Array, sources: Array) -> Array:
        rows: Array = self._rows[keys]
        rows[sources == 1] = rows[sources == 1].take(self._order, axis=1)
        return rows

    def queries(self, source: int) -> Array:
        return self._queries.take(self._order, axis=1) if source else self._queries

    def ask(self, index: nearhash.Index, queries: Array) -> Any:
        return index.search(queries, self._K)

    def judge(self, held: Array, source: int) -> Callable[[Any], float]:
        queries, live = self.queries(source), np.flatnonzero(held != _ABSENT)

        def scores(asked: Array, keys: Array) -> Array:
            """Squared distances less the query's own square: small integers, and so exact."""
            rows = self.items(keys, held[keys])
            return np.asarray((-2 * asked) @ rows.T + np.square(rows).sum(axis=1))

        best = np.full((len(queries), self._K), np.inf, np.float32)
        for start in range(0, len(live), self._CHUNK):
            chunk = scores(queries, live[start : start + self._CHUNK])
            gain = chunk.min(axis=1) < best[:, -1]
            both = np.hstack([best[gain], chunk[gain]])
            best[gain] = np.partition(both, self._K - 1)[:, : self._K]

        def recall(answers: Any) -> float:
            found = 0
            for query, kth, hits in zip(queries, best[:, -1], answers, strict=True):
                keys = np.unique(hits.keys)
                found += int((scores(query, keys[held[keys] != _ABSENT]) <= kth).sum())
            return found / best.size

        return recall


class _Source:
    """All texts with a Jaccard similarity of 0.8 or more to a query.

    A query is a text without its last 15% of words. The texts of the second source are in capitals
    and begin with one notice, so that they are more alike than those of the first.
    """

    _THRESHOLD, _SHINGLE, _QUERIES, _KEPT = 0.8, 5, 2000, 0.85
    _NOTICE = " ".join(f"notice{word}" for word in range(40))

    def __init__(self, count: int | None) -> None:
        texts, generator = corpora.source(), np.random.default_rng(1)
        first = [texts[at] for at in generator.permutation(len(texts))[:count]]
        self._texts = first, [f"{self._NOTICE} {text.upper()}" for text in first]
        self.count = len(first)
        asked = generator.permutation(self.count)[: self._QUERIES]
        self._queries = [[self._cut(texts[key]) for key in asked] for texts in self._texts]
        self._matches = corpora.cached(f"source-{self.count}-shortened", self._brute_force)

    def create(self, path: Path) -> nearhash.Index:
        return nearhash.create(
            path,
            "jaccard",
            threshold=self._THRESHOLD,
            shingles=nearhash.words(self._SHINGLE, normalize=False),
            seed=1,
            threads=measure.THREADS,
        )

    def items(self, keys: Array, sources: Array) -> list[str]:
        return [self._texts[source][key] for key, source in zip(keys, sources, strict=True)]

    def queries(self, source: int) -> list[str]:
        return self._queries[source]

    def ask(self, index: nearhash.Index, queries: Any) -> Any:
        return index.within(queries)

    def judge(self, held: Array, source: int) -> Callable[[Any], float]:
        asked_as, query, stored_as, key = self._matches.T
        counts = (asked_as == source) & (held[key] == stored_as)
        truth = {at: key[counts & (query == at)] for at in np.unique(query[counts]).tolist()}
        return lambda answers: statistics.fmean(
            np.isin(keys, answers[at].keys).mean() for at, keys in truth.items()
        )

    def _cut(self, text: str) -> str:
        words = text.split()
        return " ".join(words[: round(self._KEPT * len(words))]) or "empty"

    def _shingles(self, text: str) -> Array:
        words = np.fromiter(map(hash, text.split()), np.int64)
        hashes = np.zeros(max(1, len(words) - self._SHINGLE + 1), np.int64)
        for start in range(min(self._SHINGLE, len(words))):
            hashes = hashes * 1_000_003 + words[start : start + len(hashes)]
        hashes.sort()
        return np.asarray(hashes[np.append(True, hashes[1:] != hashes[:-1])])

    def _brute_force(self) -> Array:
        """A row for each match: the query's source and number, and the item's source and key."""
        asked = [self._shingles(query) for queries in self._queries for query in queries]
        known = np.unique(np.concatenate(asked))

        def incidence(sets: list[Array]) -> Any:
            columns = []
            for hashes in sets:
                places = np.searchsorted(known, hashes) % len(known)
                columns.append(places[known[places] == hashes])
            ends = np.cumsum([0, *map(len, columns)])
            entries = np.ones(ends[-1], np.int32), np.concatenate(columns), ends
            return sparse.csr_array(entries, shape=(len(sets), len(known)))

        by_shingle, sizes = incidence(asked).T.tocsr(), np.array([len(it) for it in asked])
        texts, matches = [*self._texts[0], *self._texts[1]], []
        for start in range(0, len(texts), 1000):
            sets = [self._shingles(text) for text in texts[start : start + 1000]]
            shared = (incidence(sets) @ by_shingle).toarray()
            union = np.add.outer([len(it) for it in sets], sizes) - shared
            items, queries = np.nonzero(shared / union >= self._THRESHOLD)
            matches.append(
                np.column_stack(
                    [*np.divmod(queries, len(asked) // 2), *np.divmod(start + items, self.count)]
                )
            )
        return np.concatenate(matches)


@dataclass(frozen=True)
class _Scenario:
    #: The keys below this one are added in one write, before the others.
    start: int
    #: The keys of each write, and the source of their new items, or `_ABSENT` to remove them.
    writes: list[tuple[Array, int]]


def _batches(keys: Array, source: int) -> list[tuple[Array, int]]:
    return [(keys[at : at + _ROWS_A_WRITE], source) for at in range(0, len(keys), _ROWS_A_WRITE)]


def _growth(count: int) -> _Scenario:
    """From nothing to all the rows."""
    return _Scenario(0, _batches(np.arange(count), 0))


def _window(count: int) -> _Scenario:
    """All the rows pass through an index that holds a third of them."""
    width = count // 3
    writes = []
    for keys, source in _batches(np.arange(width, count), 0):
        writes += [(keys - width, _ABSENT), (keys, source)]
    return _Scenario(width, writes)


def _removal(count: int) -> _Scenario:
    """Nine rows in ten are removed, in random order."""
    keys = np.random.default_rng(2).permutation(count)[: count * 9 // 10]
    return _Scenario(count, _batches(keys, _ABSENT))


def _change(count: int) -> _Scenario:
    """Each row is replaced by one from the second source."""
    return _Scenario(count, _batches(np.arange(count), 1))


SCENARIOS = {"growth": _growth, "window": _window, "removal": _removal, "change": _change}


@dataclass(frozen=True)
class _Build:
    """A closed index that got its rows in one write."""

    path: Path
    seconds: float


@contextlib.contextmanager
def _built(data: _Data, held: Array) -> Iterator[_Build]:
    keys = np.flatnonzero(held != _ABSENT)
    with measure.scratch() as path:
        with data.create(path) as index:
            seconds = measure.seconds(
                functools.partial(index.add, data.items(keys, held[keys]), keys)
            )
        yield _Build(path, seconds)


def _first(data: _Data, count: int) -> Array:
    """What an index holds that has so many items of the first source."""
    return np.where(np.arange(data.count) < count, 0, _ABSENT)


def in_small_writes(name: str, scenarios: Sequence[str], count: int | None) -> None:
    """Runs the `scenarios` on the first `count` rows of sift or source, or on all of them."""
    data: _Data = _Sift(count) if name == "sift" else _Source(count)
    costs, stages, held = [], [], _first(data, data.count)
    # The faster of two builds counts: a slow first one would flatter every ratio.
    with _built(data, held) as cold, _built(data, held) as warm:
        whole = min(cold, warm, key=lambda build: build.seconds)
        for scenario in scenarios:
            cost, examined = _play(data, SCENARIOS[scenario](data.count), whole)
            costs.append({"scenario": scenario} | cost)
            stages += [{"scenario": scenario} | stage for stage in examined]
    title = f"{name}, {data.count:,} rows, in writes of {_ROWS_A_WRITE:,}"
    measure.table(f"{title}: the writes beside a bulk build", costs)
    measure.table(f"{title}: stages beside a fresh index, at a recall of 0.95", stages)


def _play(
    data: _Data, scenario: _Scenario, whole: _Build
) -> tuple[dict[str, object], list[dict[str, object]]]:
    """The cost of the writes, and a row for each stage.

    A single write is set against a bulk build of the most rows held. The total is set against
    `whole`, the bulk build of all the rows, and so includes a first write that holds only some.
    """

    def fresh() -> contextlib.AbstractContextManager[_Build]:
        is_whole = (held == 0).all()
        return contextlib.nullcontext(whole) if is_whole else _built(data, held)

    held, seconds, stages = _first(data, scenario.start), list[float](), []
    spans = [(low * len(scenario.writes), high * len(scenario.writes)) for low, high in _SPANS]
    bulk, filling, fresh_bytes = whole.seconds, 0.0, 0
    with measure.scratch() as path:
        if scenario.start:
            with fresh() as build:
                shutil.copytree(build.path, path, dirs_exist_ok=True)
            bulk, fresh_bytes = build.seconds, measure.disk_bytes(path)
            filling = 0 if build is whole else bulk
            # Otherwise the first commit would wait for the copy to reach the disk.
            os.sync()
        else:
            data.create(path).close()
        with nearhash.open(path, threads=measure.THREADS) as index:
            for keys, source in scenario.writes:
                held[keys] = source
                write: Callable[[], object] = (
                    functools.partial(index.remove, keys)
                    if source == _ABSENT
                    else functools.partial(index.add, data.items(keys, held[keys]), keys)
                )
                seconds.append(measure.seconds(write))
                done = len(seconds)
                busy = min(seconds[-_SLOW_WRITES:]) > _SLOW * statistics.median(seconds)
                if spans and done >= spans[0][0 if busy else 1]:
                    del spans[0]
                elif done < len(scenario.writes):
                    continue
                with fresh() as build:
                    fresh_bytes = max(fresh_bytes, measure.disk_bytes(build.path))
                    stages.append(
                        {"after write": done, "slow writes": "yes" if busy else "no"}
                        | _answers(data, held, path, build.path)
                        | {"file": measure.disk_bytes(path) / fresh_bytes}
                    )
    second, longest = np.argsort(seconds)[-2:].tolist()
    cost: dict[str, object] = {
        "writes": len(seconds),
        "bulk build, s": bulk,
        "median write": f"{statistics.median(seconds) / bulk:.1%}",
        "longest": f"{seconds[longest] / bulk:.1%} (write {longest + 1:,})",
        "second longest": f"{seconds[second] / bulk:.1%} (write {second + 1:,})",
        "total, s": filling + sum(seconds),
        "over a build of all rows": (filling + sum(seconds)) / whole.seconds,
    }
    return cost, stages


def _answers(data: _Data, held: Array, path: Path, fresh_path: Path) -> dict[str, object]:
    """Recall and speed on one thread. With rows of both sources, those of the worse served."""

    def one_by_one(index: nearhash.Index, queries: Any) -> None:
        for query in queries:
            data.ask(index, query)

    figures = []
    with nearhash.open(path, threads=1) as ours, nearhash.open(fresh_path, threads=1) as fresh:
        for source in np.unique(held[held != _ABSENT]).tolist():
            queries, recall = data.queries(source), data.judge(held, source)
            row = [recall(data.ask(index, queries)) for index in (ours, fresh)]
            timed = queries[:_TIMED_QUERIES]
            for ask in (data.ask, one_by_one):
                rates = measure.rates(
                    {
                        name: (functools.partial(ask, index, timed), len(timed))
                        for name, index in (("ours", ours), ("fresh", fresh))
                    }
                )
                row.append(rates["ours"] / rates["fresh"])
            figures.append(row)
        rows = len(ours)
    recall_here, recall_fresh, batch, single = np.min(figures, axis=0).tolist()
    return {
        "rows": rows,
        "recall": f"{recall_here:.3f}",
        "fresh recall": f"{recall_fresh:.3f}",
        "speed, batch": batch,
        "speed, one a call": single,
    }
