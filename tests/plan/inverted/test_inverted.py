"""Inverted lists give the answers of brute force, and spare most of its work."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import nearhash
from support import slow
from weighted import INVERTED, all_distances, listed, small_plan, zipfian

CASES = [("overlap", False), ("cosine", False), ("cosine", True), ("dot", False), ("dot", True)]


def assert_nearest(answers, truth, k, keys=None):
    keys = np.arange(truth.shape[1]) if keys is None else keys
    assert answers.guarantee == "exact"
    for hits, row in zip(answers, truth, strict=True):
        assert hits.distances == pytest.approx(np.sort(row)[:k], rel=1e-9, abs=1e-9)
        assert hits.distances == pytest.approx(row[keys.searchsorted(hits.keys)], 1e-9, 1e-9)
        assert len(set(hits.keys)) == len(hits)


def assert_within(answers, truth, radius):
    for hits, row in zip(answers, truth, strict=True):
        surely, perhaps = (set(np.flatnonzero(row <= radius + it)) for it in (-1e-9, 1e-9))
        assert surely <= set(hits.keys) <= perhaps


@pytest.mark.parametrize("part_postings", [slow(1 << 25), 9000])
@pytest.mark.parametrize(("metric", "signed"), CASES)
def test_queries_equal_brute_force(metric, signed, part_postings, rng):
    items = zipfian(metric, rng, 3100, signed=signed)
    items, queries = items[:3000], items[2950:]
    truth = all_distances(metric, queries, items)
    with listed(metric, items, part_postings=part_postings) as index:
        assert index.plan.method == "inverted"
        for k in (1, 10, 200):
            assert_nearest(index.search(queries, k), truth, k)
        assert_nearest(index.search(queries[::20], 3001), truth[::20], 3001)
        for radius in () if metric == "dot" else (0, 0.13, 0.5, 0.9, 1):
            assert_within(index.within(queries, radius=radius), truth, radius)
        for most in (5, 900):
            answers = index.search(queries, where={"row": {"$lt": most}})
            assert_nearest(answers, truth[:, :most], 10)
        index.remove(range(0, 3000, 7))
        live = index.keys()
        assert_nearest(index.search(queries), truth[:, live], 10, live)
        index.check()


@pytest.mark.parametrize("metric", ["overlap", "cosine"])
def test_an_item_at_the_very_radius_is_found(metric, rng):
    items = zipfian(metric, rng, 2000)
    with listed(metric, items) as index:
        for query in items[::20]:
            everything = index.search(query, 2000)
            for radius in everything.distances[[0, 3, 30, 300]]:
                expected = everything.keys[everything.distances <= radius]
                assert set(index.within(query, radius=radius).keys) == set(expected)


@pytest.mark.parametrize("size", [5, 10, 15, 35, 100, 1000])
def test_a_threshold_includes_the_exact_share(size):
    """Four fifths are 0.8, though 1 − 0.8 is not 0.2 in floats."""
    whole, common = set(range(5000)), size * 4 // 5
    parts = [{*range(shared), *range(-size, -shared)} for shared in (common, common - 1)]
    with listed("overlap", [whole] * 40) as index:
        assert [len(it) for it in index.within(parts, threshold=0.8)] == [40, 0]
    with listed("overlap", parts * 40) as index:
        assert sorted(index.within(whole, threshold=0.8).keys) == list(range(0, 80, 2))


@pytest.mark.parametrize("metric", ["overlap", "cosine"])
def test_joins_equal_brute_force(metric, rng):
    items = [it for it in zipfian(metric, rng, 1800, vocabulary=10**5) if len(it) > 5]
    items += items[:20]
    is_near = all_distances(metric, items, items) <= 0.27
    labels = connected_components(is_near)[1]
    groups = {frozenset(np.flatnonzero(labels == it)) for it in labels if (labels == it).sum() > 1}
    with listed(metric, items, part_postings=9000) as index:
        pairs = index.pairs(radius=0.27)
        expected = sorted(zip(*np.nonzero(np.triu(is_near, 1)), strict=True))
        assert sorted((left, right) for left, right, _ in pairs) == expected
        assert (pairs.guarantee, len(pairs) > 100) == ("exact", True)
        assert set(map(frozenset, index.clusters(radius=0.27))) == groups
        early = index.pairs(radius=0.27, where={"row": {"$lt": 500}})
        assert len(early) == np.triu(is_near[:500, :500], 1).sum()
    kept = np.zeros(len(items), bool)
    for row, near in enumerate(is_near):
        kept[row] = not (near & kept).any()
    with nearhash.create(None, metric, radius=0.27, plan=small_plan()) as index:
        assert index.add_new(items).added.tolist() == kept.tolist()


@pytest.mark.parametrize("metric", ["overlap", "cosine"])
def test_near_and_nearest_keep_their_promise(metric, rng):
    items = zipfian(metric, rng, 1100)
    least = all_distances(metric, items[1000:], items[:1000]).min(axis=1)
    with listed(metric, items[:1000]) as index:
        nearest = index.nearest(items[1000:], 1.5).distances
        assert ((least - 1e-9 <= nearest) & (nearest <= 1.5 * least + 1e-9)).all()
        for hits, distance in zip(index.near(items[1000:], 2, radius=0.21), least, strict=True):
            assert len(hits) == 1 or distance > 0.21
            assert (hits.distances <= 0.42).all()


WEIGHTS = st.sampled_from([1, 1, 1, 2, -1, 0.5, 2.0**-60, -(2.0**50), 2.0**126, 2.0**-140])
VECTORS = st.dictionaries(st.integers(0, 6), WEIGHTS, max_size=5)


@pytest.mark.parametrize("metric", [slow(it, unless=it == "cosine") for it in INVERTED])
@settings(max_examples=40)
@given(st.lists(VECTORS, min_size=1, max_size=8), st.lists(VECTORS, min_size=1), st.integers(1, 70))
def test_ties_and_extreme_weights_give_what_a_scan_gives(metric, kinds, queries, k):
    def usable(items):
        if metric == "overlap":
            return [set(item) for item in items]
        return [item or {9: 1} for item in items] if metric == "cosine" else items

    items, queries = usable(kinds) * 40, usable(queries)
    with listed(metric, items) as index, nearhash.create(None, metric) as scanned:
        scanned.add(usable(kinds))
        assert scanned.plan.method == "scan"
        for hits, each in zip(index.search(queries, k), scanned.search(queries, 8), strict=True):
            assert hits.distances == pytest.approx(each.distances.repeat(40)[:k], 1e-11, 0)


def test_an_empty_set_matches_only_an_empty_set():
    with listed("overlap", [set(), {0}, {0, 1}] * 50) as index:
        assert sorted(index.within(set(), radius=0.99).keys) == list(range(0, 150, 3))
        assert all(index.within({0}, radius=0.99).keys % 3)
        assert index.search(set(), 51).distances[-2:].tolist() == [0, 1]


def test_sizes_may_differ_by_a_factor_of_a_hundred_thousand(rng):
    large = [np.arange(start, start + 500_000) for start in (0, 400_000)]
    starts = rng.integers(0, 10**6, 300)
    small = [np.array([start, start + 1, start + 2, start + 3, -1 - start]) for start in starts]
    expected = {
        (number, 2 + row)
        for number, tokens in enumerate(large)
        for row, start in enumerate(starts)
        if tokens[0] <= start <= tokens[-1] - 3
    }
    with nearhash.create(None, "overlap", threshold=0.8) as index:
        index.add(large + small)
        assert index.plan.method == "inverted"
        assert {(left, right) for left, right, _ in index.pairs() if left < 2} == expected
        found = {(n, key) for n, hits in enumerate(index.within(large)) for key in hits.keys}
        assert found == expected | {(0, 0), (1, 1)}


@pytest.mark.parametrize("metric", INVERTED)
def test_a_token_of_nearly_every_item_is_not_followed(metric, rng):
    tokens = np.c_[np.zeros(30_000, int), rng.integers(1, 200_000, (30_000, 5))].tolist()
    items = [set(row) if metric == "overlap" else dict.fromkeys(row, 1.0) for row in tokens]
    with nearhash.create(None, metric) as index:
        index.add(items)
        # Most of the ten nearest share only that token, and tie with all other items.
        answers = [index.search(items[:200])]
        if metric != "dot":
            answers.append(index.within(items[:200], threshold=0.8))
        for batch in answers:
            assert np.mean([hits.examined for hits in batch]) < 100
        assert_nearest(answers[0], all_distances(metric, items[:200], items), 10)


@pytest.mark.parametrize("metric", INVERTED)
def test_it_is_an_ordinary_index(metric, tmp_path, rng):
    items = zipfian(metric, rng, 1300, signed=True)
    queries, truth = items[1200:], all_distances(metric, items[1200:], items[:1200])
    with listed(metric, items[:600], tmp_path / "first") as index:
        with nearhash.create(tmp_path / "second", metric) as other:
            other.add(items[600:1200], range(600, 1200))
        index.merge(tmp_path / "second")
        index.add(items[:50], range(50))
        index.backup(tmp_path / "copy")
    with nearhash.open(tmp_path / "copy") as index:
        for _ in range(2):
            index.check()
            assert_nearest(index.search(queries), truth, 10)
            index.optimize()
        assert index.evaluate(queries).recall == 1
        if metric != "dot":
            assert index.search(index.get(7), 1).distances == pytest.approx([0])
