"""Queries and joins keep their guarantees among the items that pass a filter."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

import nearhash
from nearhash import digests
from support import METHODS, METRICS, assert_rate_at_least, clustered, distances, scattered

RADII = {"jaccard": 0.4, "hamming": 12, "cosine": 0.05, "l1": 4, "dot": -20}
EXACT = [("l2", "covering"), ("hamming", "covering"), ("jaccard", "covering")]


def filled(name, method, items, **options):
    radius = None if name == "dot" else RADII.get(name, 1)
    index = nearhash.create(None, **METRICS[name], radius=radius, method=method, seed=1, **options)
    index.add(items[:-50], payloads=pd.DataFrame({"n": np.arange(len(items) - 50) % 100}))
    index.optimize()
    index.add(items[-50:], payloads=[{"n": row % 100} for row in range(len(items))[-50:]])
    return index


@pytest.mark.parametrize(("name", "method"), METHODS + EXACT)
def test_every_method_answers_among_the_eligible(name, method, rng):
    items, radius = clustered(name, rng, 3000), RADII.get(name, 1)
    recall = 1 if method == "covering" else 0.9
    with filled(name, method, items, recall=recall) as index:
        for share in (1, 30, 90):
            where, rows = {"n": {"$lt": share}}, np.flatnonzero(np.arange(3000) % 100 < share)
            queries, eligible = items[::40], [items[row] for row in rows]
            truth = np.array([distances(name, query, eligible) for query in queries])
            tenth = np.sort(truth)[:, 9:10] + 1e-6
            exact = index.search(queries, where=where, recall=1)
            assert exact.to_dense()[1] == pytest.approx(np.sort(truth)[:, :10], abs=1e-6)
            keys, found = index.search(queries, where=where, guarantee="proven").to_dense()
            assert np.isin(keys, rows).all()
            assert_rate_at_least((found <= tenth).sum(), found.size, min(recall, 0.999))
            if name == "dot":
                continue
            near = index.within(queries, where=where)
            assert np.isin(near.keys, rows).all()
            assert (near.distances <= radius).all()
            surely = max(1, (truth <= radius - 1e-6).sum())
            assert_rate_at_least(min(len(near.keys), surely), surely, min(recall, 0.999))


@pytest.mark.parametrize(("name", "method"), [*EXACT, ("l2", "cells"), ("jaccard", "tables")])
def test_pairs_and_clusters_are_those_of_the_eligible(name, method, rng):
    items, radius = clustered(name, rng, 1500), RADII.get(name, 1)
    rows, where = np.flatnonzero(np.arange(1500) % 100 < 40), {"n": {"$lt": 40}}
    eligible = [items[row] for row in rows]
    is_near = np.triu([distances(name, item, eligible) <= radius + 1e-12 for item in eligible], 1)
    expected = set(zip(*(rows[it].tolist() for it in np.nonzero(is_near)), strict=True))
    labels = connected_components(is_near, directed=False)[1]
    groups = {frozenset(rows[labels == it].tolist()) for it in labels if (labels == it).sum() > 1}
    with filled(name, method, items, recall=0.999 if method == "tables" else 1) as index:
        found = {(left, right) for left, right, _ in index.pairs(where=where)}
        assert found <= expected
        assert len(found) >= (0.98 if method == "tables" else 1) * len(expected) > 50
        if method != "tables":
            assert {frozenset(it.tolist()) for it in index.clusters(where=where)} == groups


def test_digests_are_filtered(rng):
    texts = [" ".join(map(str, rng.integers(0, 999, 60))) for _ in range(3)]
    items = [digests.tlsh(text) for text in texts] * 2
    with nearhash.create(None, "tlsh", radius=5) as index:
        index.add(items, payloads=[{"copy": row // 3} for row in range(6)])
        assert index.within(items[0], where={"copy": 1}).keys.tolist() == [3]
        assert len(index.pairs(where={"copy": 1})) == 0


@pytest.fixture(scope="module")
def topics():
    """Rows in 40 topics, with a field that is blind to them and one that names them."""
    rng = np.random.default_rng(3)
    centres, topic = 1.5 * rng.standard_normal((40, 64)), rng.integers(0, 40, 40_300)
    items = (centres[topic] + rng.standard_normal((40_300, 64))).astype(np.float32)
    fields = pd.DataFrame({"topic": topic, "n": rng.integers(0, 1000, 40_300), "x": items[:, 0]})
    with nearhash.create(None, "l2", method="cells", seed=1) as index:
        index.add(items[:40_000], payloads=fields[:40_000])
        yield index, items, fields


FILTERS = {
    "unrelated": lambda it, share: ({"n": {"$lt": share}}, f"n < {share}"),
    "elsewhere": lambda it, share: (
        {"n": {"$lt": share}, "topic": {"$ne": it.topic}},
        f"n < {share} and topic != {it.topic}",
    ),
    "one other topic": lambda it, share: (
        {"n": {"$lt": share}, "topic": (it.topic + 1) % 40},
        f"n < {share} and topic == {(it.topic + 1) % 40}",
    ),
    "beyond a border": lambda it, share: (
        {"n": {"$lt": share}, "$or": [{"x": {"$gt": it.x + 1}}, {"x": {"$lt": it.x - 1}}]},
        f"n < {share} and (x > {it.x + 1} or x < {it.x - 1})",
    ),
}


# With a hundred, the answers of a filter that keeps 8% reach from the query's topic into others.
@pytest.mark.parametrize(
    ("kind", "share", "k"),
    [*itertools.product(FILTERS, [1000, 300, 50], [10]), ("unrelated", 80, 100)],
)
def test_the_default_recall_holds_under_a_filter(topics, kind, share, k):
    index, items, fields = topics
    stored, found, wanted = fields[:40_000], 0, 0
    for query, row in zip(items[40_000::2], fields[40_000::2].itertuples(), strict=True):
        where, text = FILTERS[kind](row, share)
        is_eligible = stored.eval(text).to_numpy()
        truth = np.sort(np.linalg.norm(items[:40_000][is_eligible] - query, axis=1))[:k]
        hits = index.search(query, k, where=where)
        assert len(hits) == len(truth)
        assert is_eligible[hits.keys].all()
        found, wanted = found + (hits.distances <= truth[-1] + 1e-4).sum(), wanted + len(truth)
    assert found >= 0.94 * wanted


def test_a_filter_spares_the_scan_where_it_can(topics):
    index, items, _ = topics
    hits = index.search(items[40_000:], where={"n": {"$lt": 500}})
    assert np.mean([it.guarantee == "measured" for it in hits]) > 0.9
    assert np.mean([it.examined for it in hits]) < 1000


def test_a_filtered_search_by_dot_product_is_proven(topics):
    _, items, fields = topics
    with nearhash.create(None, "dot", method="cells", seed=1) as index:
        index.add(items[:10_000], payloads=fields[:10_000])
        assert index.search(items[-9:]).guarantee == "measured"
        assert index.search(items[-9:], where={"n": {"$lt": 900}}).guarantee == "proven"


def test_where_and_among_mean_both(rng):
    with nearhash.create(None, "l2") as index:
        index.add(scattered("l2", rng, 20), payloads=[{"odd": row % 2} for row in range(20)])
        hits = index.search(index.get(0), where={"odd": 1}, among=range(6))
        assert sorted(hits.keys) == [1, 3, 5]
        assert len(index.search(index.get(0), where={"odd": 2})) == 0


def test_another_handle_sees_each_commit_and_no_open_transaction(path):
    with nearhash.create(path, "l2") as index, nearhash.open(path, readonly=True) as reader:
        assert reader.count(where={"a": 1}) == 0
        index.add([[0], [1]], payloads=[{"a": 1}, {"a": 2}])
        for value in (1, 2, 1):
            index.set_payloads(1, {"a": value})
            assert reader.search([0], where={"a": 1}).keys.tolist() == [0, 1][: 3 - value]
        with index.transaction():
            for value in (2, 1, 3):
                index.set_payloads(0, {"a": value})
                assert index.count(where={"a": 1}) == 1 + (value == 1)
