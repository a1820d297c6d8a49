"""`similar`, `exclude`, a selection for each query, and groups, against brute force."""

import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nearhash
from nearhash import InputError
from support import (
    METRICS,
    assert_rate_at_least,
    clustered,
    distances,
    favour_graphs,
    scattered,
    slow,
)


def nearest(name, query, items, k, is_eligible):
    true = distances(name, query, items)
    return np.sort([it for row, it in enumerate(true) if is_eligible(row)])[:k]


@pytest.mark.parametrize("key", [int, "k{}".format], ids=["int", "str"])
@pytest.mark.parametrize("name", ["l2", "cosine", "hamming", "jaccard"])
def test_each_query_of_a_batch_has_its_own_selection(name, key, rng):
    items, count = clustered(name, rng, 500), 150
    with nearhash.create(None, **METRICS[name], recall=1) as index:
        index.add(items, map(key, range(500)), payloads=[{"n": row % 5} for row in range(500)])
        index.optimize()
        tenants = [None if it % 7 == 0 else it % 5 * (it % 2) for it in range(count)]
        among = [None if it % 11 else {*range(it % 3, 500, 3)} for it in range(count)]
        seen = [
            {*distances(name, it, items).argsort()[rng.integers(30, size=9)]}
            for it in items[:count]
        ]
        options = {
            "where": [None if it is None else {"n": it} for it in tenants],
            "among": [it and list(map(key, it)) for it in among],
            "exclude": [{key(int(row)) for row in it} | {key(999)} for it in seen],
        }
        radius = np.quantile(distances(name, items[0], items), 0.1)
        answers = (
            index.search(items[:count], 6, **options),
            index.similar(map(key, range(count)), 6, **options),
            index.within(items[:count], radius=radius, **options),
        )
        for at, (searched, similar, within) in enumerate(zip(*answers, strict=True)):
            rows = {row for row in among[at] or range(500) if tenants[at] in (None, row % 5)}
            rows -= seen[at]
            true = nearest(name, items[at], items, 500, rows.__contains__)
            others = nearest(name, items[at], items, 6, (rows - {at}).__contains__)
            for hits, expected in ((searched, true[:6]), (similar, others)):
                np.testing.assert_allclose(hits.distances, expected, 1e-5, 1e-5)
            assert sum(true < radius - 1e-4) <= len(within) <= sum(true < radius + 1e-4)
            assert {*searched.keys, *similar.keys, *within.keys} <= set(map(key, rows))
            assert key(at) not in similar.keys


def test_copies_of_an_item_are_similar_to_it():
    with nearhash.create(None, "l2") as index:
        index.add([[0]] * 5 + [[1]], list("abcdef"))
        assert index.similar("e", 2).keys.tolist() == ["a", "b"]
        assert index.similar("a", 9).keys.tolist() == list("bcdef")
        assert [it.keys.tolist() for it in index.similar(["f", "f"], 1, exclude="a")] == [["b"]] * 2
        assert len(index.similar([])) == 0
        for missing in ("z", ["a", "z"], 7):
            with pytest.raises(KeyError):
                index.similar(missing)


def test_rows_of_one_key_are_one_set_and_lists_are_one_for_each_query():
    with nearhash.create(None, "l2") as index, sqlite3.connect(":memory:") as database:
        index.add([[0], [1], [2]])

        def first(exclude):
            return index.search([[0], [0]], 1, exclude=exclude).keys.tolist()

        rows = database.execute("select 0 union select 1").fetchall()
        for shared in (rows, np.array(rows), range(2), pd.Series([0, 1]), iter([0, 1]), (0, 1)):
            assert first(shared) == [2, 2]
        each = [[0, 1], [0, 2]]
        for own in (each, np.array(each), pd.Series(each), pl.Series(each), [(0, 1), (0,)]):
            assert first(own) == [2, 1]
        assert (first([[0], [1]]), first([None, [0]]), first([[], {0}])) == ([1, 0], [0, 1], [0, 1])
    database.close()


@pytest.mark.parametrize(
    ("queries", "options", "message"),
    [
        ([[0], [1]], {"exclude": [[0], [1], [2]]}, "exclude has 3 lists of keys for 2 queries"),
        ([[0], [1]], {"where": [{}]}, "where has 1 filters for 2 queries"),
        ([[0], [1]], {"where": [{}, {"a": {"$no": 1}}]}, r"where\[1\]\['a'\]\['\$no'\]"),
        ([[0], [1]], {"exclude": [[0], ["0"]]}, "exclude are str, but this index has int keys"),
        ([[0], [1]], {"among": [[0], [True]]}, r"among\[1\] must be int or str"),
        ([0], {"exclude": [[0], [1]]}, "which is for a batch"),
        ([0], {"exclude": [0, 2**70]}, "exclude must fit int64"),
        ([0], {"group_size": 2}, "group_size needs group_by"),
        ([0], {"group_by": ["a"]}, "group_by must be the name of a field"),
        ([0], {"group_by": "a", "group_size": 0}, "group_size must be an integer"),
    ],
)
def test_a_faulty_selection_is_refused(queries, options, message):
    with nearhash.create(None, "l2") as index:
        index.add([[0], [1]], payloads=[{"a": 1}] * 2)
        with pytest.raises(InputError, match=message):
            index.search(queries, **options)


def best_groups(order, labels, k, size):
    """The rows of the best groups, from all rows in order."""
    groups = {}
    for row in order:
        groups.setdefault(object() if labels[row] is None else repr(labels[row]), []).append(row)
    return [row for rows in list(groups.values())[:k] for row in rows[:size]]


@pytest.mark.parametrize(("k", "size"), [(1, 1), (5, 2), (12, 40), (999, 3)])
def test_groups_are_those_of_a_full_ranking(k, size, rng):
    items = scattered("l2", rng, 900, 4)
    values = [None, "a", "b" * 99, 1, True, [1, 2], {"x": 1}, *range(2, 30)]
    # One group has all that lie near the origin.
    labels = ["near" if it @ it < 2 else values[rng.integers(len(values))] for it in items]
    words = [" ".join("x" * rng.integers(1, 9) + "y" * row) for row in range(900)]
    with nearhash.create(None, "l2", recall=1) as index:
        index.index_keywords("text")
        payloads = [
            {"doc": {"id": it}, "text": words[row], "n": row % 4} for row, it in enumerate(labels)
        ]
        index.add(items, payloads=payloads)
        chosen = {"where": {"n": {"$gt": 0}}, "exclude": range(50)}
        for asked in ({"queries": [[0] * 4, [1] * 4]}, {"keywords": ["x"]}):
            full = index.search(**asked, k=900, **chosen)
            grouped = index.search(**asked, k=k, group_by="doc.id", group_size=size, **chosen)
            for hits, everything in zip(grouped, full, strict=True):
                assert hits.keys.tolist() == best_groups(everything.keys.tolist(), labels, k, size)
        both = index.search([0] * 4, k, keywords="x", group_by="doc.id", group_size=size)
        by_score = both.keys[np.argsort(-both.scores, kind="stable")].tolist()
        assert both.keys.tolist() == best_groups(by_score, labels, k, size)
        assert len(best_groups(by_score, labels, 999, 1)) == min(
            k, len(best_groups(range(900), labels, k, 1))
        )
        with pytest.warns(UserWarning, match="'dock', so each item is a group by itself"):
            assert (
                index.similar(7, 3, group_by="dock").keys.tolist()
                == index.similar(7, 3).keys.tolist()
            )


@pytest.mark.parametrize(
    ("name", "has_graph"),
    [("l2", True), slow("l2", False), slow("cosine", True), slow("dot", False)],
)
def test_the_recall_holds_among_what_is_left(name, has_graph, rng, monkeypatch):
    if has_graph:
        favour_graphs(monkeypatch)
    items = (rng.standard_normal((12_200, 12)) @ rng.standard_normal((12, 48))).astype(np.float32)
    items += rng.standard_normal(items.shape, np.float32)
    items, queries = items[:12_000], items[12_000:]
    orders = [distances(name, it, items).argsort() for it in queries]
    # A document's chunks lie together, so one has most of a query's neighbours.
    labels = np.array([distances(name, it, items) for it in items[:40]]).argmin(0).tolist()
    with nearhash.create(None, name, method="cells", recall=0.9, seed=1) as index:
        index.add(items, payloads=[{"doc": it} for it in labels])

        def assert_recall(answers, truths):
            assert answers.guarantee != "exact"
            found = sum(len({*hits.keys} & {*it}) for hits, it in zip(answers, truths, strict=True))
            assert_rate_at_least(found, sum(map(len, truths)), 0.9)

        for count in (5, 500):
            answers = index.search(queries, exclude=[it[:count] for it in orders])
            assert_recall(answers, [it[count : count + 10] for it in orders])
        truths = [distances(name, it, items).argsort() for it in items[:300]]
        for k in (1, 10):
            assert_recall(
                index.similar(range(300), k), [it[it != at][:k] for at, it in enumerate(truths)]
            )
        answers = index.search(queries, 4, group_by="doc", group_size=2)
        assert_recall(answers, [best_groups(it[:4000], labels, 4, 2) for it in orders])


def test_only_items_that_pass_make_a_new_one_a_duplicate(rng):
    items, tenants = rng.integers(0, 400, (1500, 1)), rng.integers(0, 3, 1500).tolist()
    with nearhash.create(None, "l2", radius=1, recall=1) as index:
        index.add(items[:200], payloads=[{"tenant": it} for it in tenants[:200]])
        payloads = [{"tenant": it} for it in tenants[200:]]
        found = index.add_new(items[200:], payloads=payloads, where={"tenant": 2})
        passing, expected = [it for row, it in enumerate(items[:200, 0]) if tenants[row] == 2], []
        for item, tenant in zip(items[200:, 0], tenants[200:], strict=True):
            expected.append(all(abs(item - it) > 1 for it in passing))
            passing += [item] * (expected[-1] and tenant == 2)
        assert found.added.tolist() == expected
        assert {it["tenant"] for it in index.payload(found.keys[~found.added])} == {2}
