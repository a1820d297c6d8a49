"""`pairs`, `clusters` and `add_new` against brute force."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import nearhash
from nearhash import InputError, families
from nearhash.plan import fit, textbook
from support import (
    HASHED,
    METHODS,
    METRICS,
    assert_rate,
    assert_rate_at_least,
    clustered,
    distances,
    moved,
    scattered,
    slow,
)

SERVED = [pair for pair in METHODS if pair[0] != "dot"]
RADII = {"l1": 3, "cosine": 0.07, "hamming": 14, "jaccard": 0.3, "linf": 1}


def radius_of(name):
    return RADII.get(name, 1)


def with_copies(name, rng, count):
    items = clustered(name, rng, count)
    chosen = np.where(rng.random(count) < 0.1, rng.integers(0, 40, count), range(count))
    return [items[at] for at in chosen]


def create(name, method, items, **options):
    """An index that uses `method` however few items it has."""
    options |= {"radius": radius_of(name), "seed": 1}
    if method == "cells":
        return nearhash.create(None, **METRICS[name], method=method, **options)
    sample = scattered(name, np.random.default_rng(0), 300) if name == "hamming" else items[:300]
    plan = fit(sample, **METRICS[name], n=10**6, radius=radius_of(name), recall=options["recall"])
    assert plan.method == "tables"
    return nearhash.create(None, **METRICS[name], plan=plan, **options)


@pytest.fixture(scope="module", params=SERVED, ids="-".join)
def filled(request):
    """An index with two segments, a tail, copies and removed rows; and its true pairs."""
    name, method = request.param
    items = with_copies(name, np.random.default_rng(2), 900)
    with create(name, method, items, recall=0.9) as index:
        index.add(items[:800])
        index.optimize()
        index.add(items[800:890])
        index.add(items[890:])
        index.remove(range(0, 900, 13))
        assert index.plan.method == method
        rest = items if name == "jaccard" else np.array(items)
        truth = {
            (a, b): distance
            for a, item in enumerate(items)
            for b, distance in enumerate(distances(name, item, rest[a + 1 :]), a + 1)
            if distance <= radius_of(name) and a % 13 and b % 13
        }
        assert len(truth) > 500
        yield index, truth


def components(pairs):
    left, right = np.array(list(pairs)).T
    graph = sparse.coo_array((np.ones(len(left)), (left, right)), shape=(900, 900))
    labels = connected_components(graph, directed=False)[1]
    groups = (np.flatnonzero(labels == label).tolist() for label in set(labels))
    return sorted(group for group in groups if len(group) > 1)


def test_pairs_at_recall_one_equal_brute_force(filled):
    index, truth = filled
    pairs = index.pairs(recall=1)
    assert pairs.guarantee == "exact"
    assert [(left, right) for left, right, _ in pairs] == list(truth)
    assert pairs.distances == pytest.approx(list(truth.values()), abs=1e-12)
    assert [keys.tolist() for keys in index.clusters(recall=1)] == components(truth)


def test_pairs_are_true_distinct_and_nearly_all(filled):
    index, truth = filled
    pairs = index.pairs()
    found = [(left, right) for left, right, _ in pairs]
    assert found == sorted(set(found))
    assert pairs.distances == pytest.approx([truth[pair] for pair in found], abs=1e-12)
    assert len(found) >= 0.9 * len(truth)
    assert pairs.guarantee == "proven" or len(found) == len(truth)


@pytest.mark.parametrize("recall", [0.3, 0.9])
def test_clusters_are_what_pairs_connect(filled, recall):
    index, _ = filled
    pairs, clusters = index.pairs(recall=recall), index.clusters(recall=recall)
    assert [keys.tolist() for keys in clusters] == components(
        zip(pairs.left, pairs.right, strict=True)
    )
    assert clusters.guarantee == pairs.guarantee


def test_max_pairs_is_exact(filled):
    index, _ = filled
    count = len(index.pairs())
    assert len(index.pairs(max_pairs=count)) == count
    with pytest.raises(InputError, match=f"max_pairs is {count - 1}; use clusters"):
        index.pairs(max_pairs=count - 1)


def planted(name, rng, count, radius):
    items = scattered(name, rng, count)
    return [*items, *(moved(name, rng, item, radius) for item in items)]


@pytest.mark.parametrize("name", HASHED)
def test_a_pair_at_the_radius_is_found_as_often_as_the_plan_predicts(name, rng):
    radius, count, seeds = {"jaccard": 2 / 7}.get(name, radius_of(name)), 20, 60
    items = planted(name, rng, count, radius)
    plan = fit(scattered(name, rng, 300), **METRICS[name], n=10**6, radius=radius, recall=0.7)
    joined = clustered_ = 0
    for seed in range(seeds):
        with nearhash.create(None, **METRICS[name], plan=plan, seed=seed, threads=1) as index:
            index.add(items)
            pairs = index.pairs()
            assert pairs.guarantee == "proven"
            joined += (pairs.right - pairs.left == count).sum()
            clustered_ += len(index.clusters())
    assert_rate(joined, seeds * count, plan.recall_at(radius))
    assert_rate_at_least(clustered_, seeds * count, 0.7)


def test_add_new_finds_a_match_at_the_radius_at_the_promised_rate(rng):
    plan, dropped = textbook(families.MinHash(), 1000, 2 / 7, 2.5, delta=0.25), 0
    items = planted("jaccard", rng, 20, 2 / 7)
    for seed in range(60):
        with nearhash.create(None, "jaccard", plan=plan, seed=seed, threads=1) as index:
            index.add(items[:20])
            dropped += (~index.add_new(items[20:]).added).sum()
    assert_rate(dropped, 60 * 20, plan.recall_at(2 / 7))


def test_rows_far_from_the_centre_are_joined_by_their_own_queries(rng):
    plan = textbook(families.Gaussian(24, 4), 100, 1, 3, delta=0.1)
    far = (rng.standard_normal((100, 24)) * 2e6).astype(np.float32)
    beside = far.copy()
    beside[:, 0] = np.nextafter(far[:, 0], np.inf)
    with nearhash.create(None, "l2", plan=plan, seed=1) as index:
        index.add(scattered("l2", rng, 1000))
        keys = index.add(np.concatenate([far, beside]))
        assert index.pairs().left.tolist() == keys[:100].tolist()


def in_order(name, stored, keys, items, radius):
    """What `add_new` means, one item at a time. `stored` is changed."""
    for key, item in zip(keys, items, strict=True):
        gaps = distances(name, item, list(stored.values()))
        if gaps.min(initial=np.inf) <= radius:
            yield False, gaps.min()
        else:
            stored.pop(key, None)
            stored[key] = item
            yield True, 0


@pytest.mark.parametrize(
    ("reused", "name"),
    [
        slow(reused, name, unless=not reused or name != "jaccard")
        for reused in (0, 300)
        for name in ("l2", "linf", "cosine", "hamming", "jaccard")
    ],
)
def test_add_new_equals_one_item_at_a_time(name, reused, rng):
    items = with_copies(name, rng, 1500)
    keys = rng.permutation(np.r_[:reused, 300 : 1500 - reused]).tolist()
    stored = dict(enumerate(items[:300]))
    with nearhash.create(None, name, radius=radius_of(name), recall=1) as index:
        index.add(items[:300])
        result = index.add_new(items[300:], keys, payloads=keys)
        added, gaps = zip(*in_order(name, stored, keys, items[300:], radius_of(name)), strict=True)
        assert result.guarantee == "exact"
        assert result.added.tolist() == list(added)
        assert 100 < result.added.sum() < 1100
        assert index.keys().tolist() == list(stored)
        assert all(index.payload(key) == key for key in result.keys[result.added])
    assert result.keys[result.added].tolist() == list(itertools.compress(keys, added))
    # A copy shares the match of its original, though a nearer one may have come since.
    assert (result.distances >= np.array(gaps) - 1e-9).all()
    assert np.isclose(result.distances, gaps).mean() > 0.97


@pytest.mark.parametrize(("name", "method"), SERVED)
def test_add_new_drops_only_for_a_match_that_is_kept(name, method, rng):
    items = with_copies(name, rng, 1600)
    with create(name, method, items, recall=0.95) as index:
        result = index.add_new(items)
        assert result.keys[result.added].tolist() == list(range(len(index))) == list(index)
        positions = np.flatnonzero(result.added)[result.keys]
        assert (positions <= np.arange(1600)).all()
        true = [distances(name, a, [items[at]])[0] for a, at in zip(items, positions, strict=True)]
        assert result.distances == pytest.approx(true, abs=1e-12)
        assert result.distances.max() <= radius_of(name)
        assert len(index.pairs(recall=1)) <= 0.05 * (~result.added).sum()
        assert not index.add_new(items).added[result.added].any()


def test_a_chain_drops_nothing_by_itself():
    with nearhash.create(None, "l2", radius=1) as index:
        result = index.add_new([[0], [1], [2], [3]], list("abcd"))
        assert result.added.tolist() == [True, False, True, False]
        assert result.keys.tolist() == list("aacc")
        assert result.distances.tolist() == [0, 1, 0, 1]
        assert index.add_new([9], "e", payloads=[1, 2]).added.tolist() == [True]
        assert index.payload("e") == [1, 2]


def test_bounds_are_inclusive():
    with nearhash.create(None, "jaccard") as index:
        index.add([{1, 2, 3, 4}, {1, 2, 3, 4, 5}, set(), set()], list("abcd"))
        for reach in ({"threshold": 0.8}, {"radius": 0.2}):
            assert list(index.pairs(**reach)) == [("a", "b", 0.2), ("c", "d", 0)]
            assert [keys.tolist() for keys in index.clusters(**reach)[:]] == [
                ["a", "b"],
                ["c", "d"],
            ]
            assert index.add_new({0, 1, 2, 3, 4}, "e", **reach).keys.tolist() == ["a"]


@pytest.mark.parametrize("name", ["l2", "hamming", "jaccard"])
def test_empty_indexes_and_batches(name, rng):
    with nearhash.create(None, name, radius=0.5) as index:
        for _ in range(2):
            assert len(index.add_new([])) == len(index.pairs()) == len(index.clusters()) == 0
            assert index.add_new(scattered(name, rng, 1)).added.all()


def test_the_dot_product_has_no_matches():
    with nearhash.create(None, "dot") as index:
        for call in (index.pairs, index.clusters, lambda radius: index.add_new([1], radius=radius)):
            with pytest.raises(InputError, match="needs a distance"):
                call(radius=1)


def test_add_new_is_undone_with_its_transaction(rng):
    with nearhash.create(None, "l2", radius=1) as index:
        with pytest.raises(ZeroDivisionError), index.transaction():  # noqa: PT012
            index.add_new(scattered("l2", rng, 2000))
            assert len(index.pairs(radius=4)) > 0
            raise ZeroDivisionError
        assert len(index) == 0


def test_progress_goes_to_standard_error(capsys):
    with nearhash.create(None, "l2", radius=1) as index:
        for call in (lambda **it: index.add_new([1], **it), index.pairs, index.clusters):
            call(progress=True)
            out, err = capsys.readouterr()
            assert (out, "100%" in err) == ("", True)
