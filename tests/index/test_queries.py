"""Answers against brute force."""

import numpy as np
import pytest

import nearhash
from support import METHODS, METRICS, clustered, distances


@pytest.fixture(scope="module", params=METHODS, ids="-".join)
def filled(request):
    """An index with buckets, removed rows and a tail; its live items by key; and queries."""
    (name, method), rng = request.param, np.random.default_rng(4)
    items = clustered(name, rng, 30_050 if name == "hamming" else 6050, dim=21)
    queries, items = items[:30], items[30:]
    with nearhash.create(None, **METRICS[name], method=method, seed=1) as index:
        index.add(items[:-20])
        index.optimize()
        index.add(items[-20:])
        index.remove(range(0, len(items), 11))
        assert index.plan.method == method
        keys = np.array([key for key in range(len(items)) if key % 11])
        live = [items[key] for key in keys]
        truth = [dict(zip(keys.tolist(), distances(name, q, live), strict=True)) for q in queries]
        yield name, index, queries, truth


def assert_true_and_sorted(hits, truth):
    assert hits.distances == pytest.approx([truth[key] for key in hits.keys], rel=1e-9, abs=1e-12)
    assert (np.diff(hits.distances) >= 0).all()
    assert len(set(hits.keys)) == len(hits) <= hits.examined


def radius_of(truth):
    return float(np.median([sorted(one.values())[5] for one in truth])) * (1 + 1e-7)


def test_exact_search_equals_brute_force(filled):
    _, index, queries, truth = filled
    for hits, one in zip(index.search(queries, 25, recall=1), truth, strict=True):
        assert hits.guarantee == "exact"
        assert hits.distances == pytest.approx(sorted(one.values())[:25], rel=1e-9, abs=1e-12)
        assert_true_and_sorted(hits, one)


@pytest.mark.parametrize("guarantee", ["measured", "proven"])
def test_search_returns_k_true_distances(filled, guarantee):
    _, index, queries, truth = filled
    found = 0
    for hits, one in zip(index.search(queries, guarantee=guarantee), truth, strict=True):
        assert len(hits) == 10
        assert hits.guarantee in (guarantee, "proven", "exact")
        assert_true_and_sorted(hits, one)
        found += (hits.distances <= sorted(one.values())[9] + 1e-9).sum()
    assert found >= 0.9 * 10 * len(queries)


def test_k_beyond_the_index_returns_everything(filled):
    _, index, queries, truth = filled
    assert sorted(index.search(queries[0], 10**30).keys) == list(truth[0])


def test_within_near_and_nearest(filled):
    name, index, queries, truth = filled
    if name == "dot":
        with pytest.raises(nearhash.InputError, match="use search"):
            index.nearest(queries, 2)
        return
    radius = radius_of(truth)
    for query, one in zip(queries, truth, strict=True):
        inside = {key for key, distance in one.items() if distance <= radius}
        assert set(index.within(query, radius=radius, recall=1).keys) == inside
        hits, near = index.within(query, radius=radius), index.near(query, 1.1, radius=radius)
        assert set(hits.keys) <= inside
        assert len(near) <= 1
        assert (near.distances <= 1.1 * radius).all()
        assert len(index.near(query, 1.1, radius=radius, recall=1)) >= min(1, len(inside))
        nearest = index.nearest(query, 1.1)
        assert len(nearest) == 1
        for answer in (hits, near, nearest):
            assert answer.guarantee in ("proven", "exact")
            assert_true_and_sorted(answer, one)


@pytest.mark.parametrize("step", [1, 2, 50, 3000])
def test_among_limits_the_answer(filled, step):
    name, index, queries, truth = filled
    among = [*range(1, 40_000, step), 1, -5]
    for hits, one in zip(index.search(queries, among=among), truth, strict=True):
        eligible = {key: one[key] for key in among if key in one}
        assert len(hits) == min(10, len(eligible))
        assert hits.guarantee != "measured"
        assert_true_and_sorted(hits, eligible)
        if hits.guarantee == "exact":
            assert hits.distances == pytest.approx(sorted(eligible.values())[:10], abs=1e-9)
    assert len(index.search(queries[0], among=[])) == 0
    if name != "dot":
        assert set(index.within(queries, radius=radius_of(truth), among=among).keys) <= set(among)


def test_a_batch_equals_its_queries_one_by_one_on_any_number_of_threads(filled):
    _, index, queries, _ = filled
    expected = [list(index.search(query)) for query in queries]
    for threads in (1, 5):
        with nearhash.open(index.info()["path"], threads=threads) as other:
            assert [list(hits) for hits in other.search(queries)] == expected


@pytest.mark.parametrize("bound", [{"threshold": 0.8}, {"radius": 0.2}])
def test_a_jaccard_of_four_fifths_is_within_the_bound(bound):
    with nearhash.create(None, "jaccard", **bound) as index:
        index.add([{1, 2, 3, 4, 5}, {1, 2, 3}])
        assert list(index.within({1, 2, 3, 4})) == [(0, 0.2)]


def test_every_small_fraction_is_within_its_own_threshold_and_radius():
    with nearhash.create(None, "jaccard") as index:
        index.add([set(range(size)) for size in range(41)])
        for union in range(1, 41):
            for shared in range(union + 1):
                query = set(range(union))
                assert shared in index.within(query, threshold=shared / union).keys
                assert shared in index.within(query, radius=(union - shared) / union).keys
                assert shared - 1 not in index.within(query, threshold=shared / union).keys


def test_empty_sets_are_equal_and_far_from_all_else():
    with nearhash.create(None, "jaccard") as index:
        index.add([set(), {1}, ""])
        assert list(index.search(set())) == [(0, 0), (1, 1), (2, 1)]
        assert len(index.get(0)) == 0


@pytest.mark.parametrize("name", ["l2", "l1", "l1.5", "cosine"])
@pytest.mark.parametrize("scale", [1e-37, 1e37])
@pytest.mark.parametrize("method", ["tables", "cells"])
def test_the_ends_of_float32_neither_overflow_nor_underflow(name, scale, method, rng):
    items = clustered(name, rng, 6000 if method == "tables" else 800) * np.float32(scale)
    with nearhash.create(None, **METRICS[name], method=method, seed=1) as index:
        index.add(items)
        index.optimize()
        assert index.plan.method == method
        assert index.search(items[:50], 1).keys.tolist() == list(range(50))
        expected = np.sort(distances(name, items[0], items))[:10]
        assert index.search(items[0], recall=1).distances[1:] == pytest.approx(
            expected[1:], rel=1e-9, abs=0
        )


@pytest.mark.parametrize(("name", "method"), [pair for pair in METHODS if pair[0] != "dot"])
def test_an_index_of_identical_items(name, method, rng):
    item = clustered(name, rng, 1)[0]
    with nearhash.create(None, **METRICS[name], method=method, radius=0) as index:
        index.add([item] * 3000)
        index.optimize()
        assert index.within(item).keys.tolist() == list(range(3000))
        assert list(index.search(item, 2)) == [(0, 0), (1, 0)]


def test_results():
    with nearhash.create(None, "l1") as index:
        index.add([[0], [1], [5]], ["a", "b", "c"])
        batch = index.within([[0], [9], [5]], radius=1)
    assert isinstance(batch, nearhash.NeighborsBatch)
    assert (len(batch), batch.guarantee, batch.offsets.tolist()) == (3, "exact", [0, 2, 2, 3])
    assert [list(hits) for hits in batch] == [[("a", 0), ("b", 1)], [], [("c", 0)]]
    assert list(batch[-1]) == list(batch[1:][1]) == [("c", 0)]
    keys, padded = batch.to_dense()
    assert keys.tolist() == [["a", "b"], [None, None], ["c", None]]
    assert padded.tolist() == [[0, 1], [np.inf, np.inf], [0, np.inf]]
    assert repr(batch[0]) == "<Neighbors, exact: ('a', 0), ('b', 1)>"
    with pytest.raises(IndexError):
        batch[3]


@pytest.mark.parametrize("name", METRICS)
def test_empty_indexes_and_batches(name, rng):
    items = clustered(name, rng, 3)
    with nearhash.create(None, **METRICS[name]) as index:
        for _ in range(2):
            assert len(index.add([])) == len(index.add(items[:0], [])) == index.remove([]) == 0
            index.optimize()
            assert len(index) == len(index.keys()) == len(index.search(items[0])) == 0
            assert [len(hits) for hits in index.search(items)] == [0, 0, 0]
            assert index.search([]).to_dense()[0].shape == (0, 0)
            assert index.remove(index.add(items)) == 3


def test_one_plain_array_is_treated_like_any_other_query(rng):
    """It takes a shorter way into the core."""
    rows = rng.standard_normal((30, 8)).astype(np.float32)
    with nearhash.create(None, "cosine") as index:
        index.add(rows, [f"row {row}" for row in range(30)])
        expected = index.search(rows[3].tolist(), np.int64(4))
        spaced, swapped = rows[3].repeat(2)[::2], rows[3].astype(">f4")
        for query in (rows[3], spaced, swapped, rows[3, ::-1].copy()[::-1]):
            hits = index.search(query, 4, recall=1)
            assert (list(hits), hits.guarantee, hits.examined) == (list(expected), "exact", 30)
        for query, arguments, cause in [
            (rows[3, :5], {}, "5 coordinates, but dim is 8"),
            (rows[3] * np.nan, {}, "holds NaN"),
            (rows[3] * 0, {}, "zero vector"),
            (np.ma.masked_greater(rows[3], 0), {}, "masked value"),
            (rows[3], {"k": 0}, "k must be"),
            (rows[3], {"k": True}, "k must be"),
            (rows[3], {"recall": 0.0}, "recall must be"),
            (rows[3], {"recall": float("nan")}, "recall must be"),
        ]:
            with pytest.raises(nearhash.InputError, match=cause):
                index.search(query, **arguments)
    with pytest.raises(nearhash.StorageError, match="closed"):
        index.search(rows[3])
    with nearhash.create(None, "hamming", dim=12) as index:
        index.add(np.array([[255, 240], [0, 0]], np.uint8))
        assert list(index.search(np.array([255, 0], np.uint8))) == [(0, 4), (1, 8)]
