"""`recall=1` on masks, prefixes, cells and the scan, against brute force."""

import itertools

import numpy as np
import pytest

import nearhash
from nearhash.plan import Scan
from reader import Reader
from support import METRICS, changed, clustered, distances, masks, scattered


def assert_within(index, name, items, queries, radius, live=None):
    """Returns the mean number of rows examined."""
    answers = index.within(queries, radius=radius, recall=1)
    for query, hits in zip(queries, answers, strict=True):
        truth = distances(name, query, items)
        inside = np.flatnonzero(truth <= radius)
        assert sorted(hits.keys) == (inside if live is None else inside[live[inside]]).tolist()
        assert hits.guarantee == "exact"
    return np.mean([hits.examined for hits in answers])


def assert_top(index, name, items, queries, k):
    answers = index.search(queries, k, recall=1)
    for query, hits in zip(queries, answers, strict=True):
        truth = np.sort(distances(name, query, items))[:k]
        assert hits.distances == pytest.approx(truth, rel=1e-9, abs=1e-12 * (name == "cosine"))
        assert hits.guarantee == "exact"
    return np.mean([hits.examined for hits in answers])


def cover_for(items, **options):
    """The planner's cover, without the costs by which a query would scan so few items."""
    with nearhash.create(None, method="covering", **options) as index:
        index.add(items)
        index.optimize()
        return changed(index.plan, costs=None, tail=32)


@pytest.mark.parametrize(("parts", "strength"), [(1, 0), (1, 3), (2, 1), (3, 0), (4, 2), (12, 0)])
def test_masks_find_every_code_of_a_whole_cube(parts, strength):
    """So no placing of the differences, however informed, is left out."""
    bits = (np.arange(4096)[:, None] >> np.arange(12) & 1).astype(bool)
    codes = np.packbits(bits, axis=1)
    for seed in range(3):
        with nearhash.create(
            None, "hamming", plan=masks(12, 3, parts, strength), seed=seed
        ) as index:
            index.add(codes)
            for radius in (*range(9), 2.5, 12):
                assert_within(index, "hamming", codes, codes[[seed, 1234]], radius)


@pytest.mark.parametrize(
    ("dim", "radius", "parts", "strength"),
    [(64, 3, 2, 1), (256, 15, 16, 0), (256, 31, 13, 0), (256, 15, 8, 1), (1000, 9, 2, 2)],
)
def test_masks_on_long_codes_with_differences_spread_evenly(
    dim, radius, parts, strength, path, rng
):
    codes = scattered("hamming", rng, 2000, dim // 8)
    with nearhash.create(path, "hamming", plan=masks(dim, radius, parts, strength)) as index:
        index.add(codes)
    order, flips = Reader(path).array("order", "<u4"), np.zeros((60, dim), bool)
    for row, flipped in enumerate(flips):
        even = (rng.integers(dim) + np.arange(radius) * dim // radius) % dim
        flipped[order[even if row % 2 else rng.permutation(dim)[:radius]]] = True
    queries = codes[:60] ^ np.packbits(flips, axis=1)
    with nearhash.open(path) as index:
        assert 1 <= assert_within(index, "hamming", codes, queries, radius) < 20
        assert_top(index, "hamming", codes, queries[:3], 1)


@pytest.mark.parametrize("threshold", [1, 0.8, 0.5, 1 / 3, 0.1, 0])
@pytest.mark.filterwarnings("ignore:every pair is within")
def test_prefixes_find_every_subset_of_a_small_universe(threshold):
    subsets = [set(it) for size in range(11) for it in itertools.combinations(range(10), size)]
    plan = cover_for(subsets, metric="jaccard", threshold=threshold)
    with nearhash.create(None, "jaccard", plan=plan) as index:
        index.add(subsets)
        radius, queries = index.info()["radius"], subsets[::23] + subsets[-1:]
        examined = assert_within(index, "jaccard", subsets, queries, radius)
        assert_within(index, "jaccard", subsets, queries, radius / 2)
        assert examined < 1024 or threshold == 0


def test_prefixes_of_sets_too_large_for_a_key(rng):
    sizes = (65_534, 65_536, 81_920, 100_000)
    items = [np.arange(size) for size in sizes] + [np.arange(20_000, 100_000)]
    with nearhash.create(None, "jaccard", threshold=0.8, method="covering") as index:
        index.add(items + [rng.integers(10**6, 2**60, 20_000) for _ in range(100)])
        index.optimize()
        pairs = {(left, right) for left, right, _ in index.pairs()}
    assert pairs == {(0, 1), (1, 2), (2, 3), (3, 4)}


RADII = {"jaccard": 0.25, "hamming": 12, "cosine": 0.01, "l1": 2, "l1.5": 1, "linf": 0.3}


@pytest.mark.parametrize("method", [None, "covering"])
@pytest.mark.parametrize("name", [name for name in METRICS if name != "dot"])
def test_the_planner_s_choice_is_exact_in_every_call_and_through_changes(name, method, rng):
    items, radius = clustered(name, rng, 4000, dim=16), RADII.get(name, 0.5)
    options = {**METRICS[name], "radius": radius, "recall": 1}
    with nearhash.create(None, plan=method and cover_for(items, **options), **options) as index:
        index.add(items[:3500])
        index.optimize()
        index.add(items[3500:3990])
        index.add(items[3990:])
        queries = items[::200]
        assert_top(index, name, items, queries[:5], 3)
        live = np.arange(4000) % 19 > 0
        index.remove(np.flatnonzero(~live))
        examined = assert_within(index, name, items, queries, radius, live)
        assert method is None or examined < 3000
        assert_within(index, name, items, queries[:5], 2 * radius, live)
        pairs = index.pairs()
        assert pairs.guarantee == "exact"
        for row in range(1, 4000, 190):
            near = np.flatnonzero(live & (distances(name, items[row], items) <= radius))
            listed = [*pairs.left[pairs.right == row], row, *pairs.right[pairs.left == row]]
            assert listed == near.tolist()
        assert not index.add_new(items[1:19]).added.any()
        assert all(len(hits) == 1 for hits in index.near(items[1:19], 2))


@pytest.mark.parametrize("name", ["l2", "l1", "linf", "cosine", "hamming", "jaccard"])
def test_the_planner_finds_buckets_that_spare_a_small_radius_most_rows(name, rng):
    items = scattered(name, rng, 30_000, dim=32)
    radius = {"jaccard": 0.2, "hamming": 12, "cosine": 0.001}.get(name, 0.2)
    with nearhash.create(None, name, radius=radius, recall=1) as index:
        index.add(items)
        index.optimize()
        hits = index.within(items[:20])
        assert (hits.keys.tolist(), hits.guarantee) == (list(range(20)), "exact")
        assert max(it.examined for it in hits) < 300


def flat(rng, count, dim=64):
    """Vectors that vary mostly in eight directions."""
    return rng.normal(size=(count, 8)) @ rng.normal(size=(8, dim)) + rng.normal(
        0, 0.4, (count, dim)
    )


@pytest.mark.parametrize("recall", [1, None])
@pytest.mark.parametrize("name", ["l2", "cosine", "dot"])
def test_bounds_spare_most_rows_of_an_exact_search(name, recall, rng):
    items = flat(rng, 12_020).astype(np.float32)
    items, queries = items[20:], items[:20]
    with nearhash.create(None, name, recall=recall, seed=1) as index:
        index.add(items[:11_000])
        index.add(items[11_000:])
        assert "principal axes" in str(index.plan)
        assert assert_top(index, name, items, queries, 10) < 600
        assert index.search(queries[0], recall=1).examined < 600
        assert index.evaluate(queries).examined < 600
        among = np.arange(0, 12_000, 2)
        truth = among[np.argsort(distances(name, queries[0], items[among]))[:5]]
        assert index.search(queries[0], 5, recall=1, among=among).keys.tolist() == truth.tolist()


HARD = {
    "lattice": lambda rng: rng.integers(0, 4, (3000, 6)),
    "far": lambda rng: 1e6 + rng.integers(0, 400, (3000, 3)) / 16,
    "tiny": lambda rng: 1e-38 * flat(rng, 3000, 12),
    "huge": lambda rng: 1e36 * flat(rng, 3000, 12),
    "outliers": lambda rng: (
        flat(rng, 3000, 40) * 10.0 ** rng.choice([-20, 0, 0, 0, 0, 30], (3000, 1))
    ),
    "line": lambda rng: np.arange(1, 3001)[:, None] * np.ones(40),
    "isotropic": lambda rng: rng.normal(size=(3000, 40)),
}


@pytest.mark.parametrize("kind", HARD)
def test_cells_are_exact_at_the_bound_itself(kind, rng):
    """Each radius is the distance of a stored row, as the scan computes it."""
    items = HARD[kind](rng).astype(np.float32)
    items = items[items.any(axis=1)]
    queries = np.vstack([items[:12], items[12:24] / 2 + items[24:36] / 2])
    for name, recall in [("l2", 1), ("l2", 0.9), ("cosine", 1), ("dot", 1), ("l1", 1), ("linf", 1)]:
        with (
            nearhash.create(None, name, method="cells", recall=recall) as index,
            nearhash.create(None, name, plan=Scan()) as scan,
        ):
            for it in (index, scan):
                it.add(items)
                it.optimize()
            truths = [scan.search(query, 7) for query in queries]
            for query, truth, top in zip(
                queries, truths, index.search(queries, 7, recall=1), strict=True
            ):
                assert top.distances.tolist() == truth.distances.tolist()
                if name != "dot":
                    radius = truth.distances[-1]
                    hits = index.within(query, radius=radius, recall=1)
                    assert list(hits) == list(scan.within(query, radius=radius))


@pytest.mark.parametrize("kind", HARD)
@pytest.mark.parametrize("name", ["l2", "cosine", "dot"])
def test_a_scan_by_matrix_products_gives_what_one_query_at_a_time_does(name, kind, rng):
    items = HARD[kind](rng).astype(np.float32)
    items = items[items.any(axis=1)]
    with nearhash.create(None, name, plan=Scan(), threads=1) as index:
        index.add(items)
        index.remove(range(0, 3000, 50))
        alone = [list(index.search(query, 9)) for query in items[:20]]
        assert [list(hits) for hits in index.search(items[:20], 9)] == alone


def test_threads_share_the_scan_of_one_query(path, rng):
    items = scattered("l2", rng, 20_000, dim=100)
    with nearhash.create(path, "l2", plan=Scan(), threads=3) as index:
        index.add(items)
        assert assert_top(index, "l2", items, items[[0, -1]], 20) == 20_000
        assert_within(index, "l2", items, items[:1], 12.0)


def test_bad_settings():
    for options, message in [
        ({"metric": "l2", "method": "covering"}, "needs a radius"),
        ({"metric": "dot", "method": "covering"}, "every metric but dot"),
        ({"metric": "tlsh", "method": "cells"}, "not tlsh"),
        ({"metric": "tlsh", "method": "tables"}, "not tlsh"),
        ({"metric": "tlsh", "dim": 8}, "dim does not apply"),
    ]:
        with pytest.raises(nearhash.InputError, match=message):
            nearhash.create(None, **options)


@pytest.mark.parametrize("name", ["l2", "cosine"])
@pytest.mark.parametrize(
    ("offset", "scale"), [(0, 1), (1e3, 1), (1e3 * np.arange(2), 1), (0, 1e-7), (0, 1e10)], ids=str
)
def test_a_scan_for_many_queries_misses_nothing(name, offset, scale, rng):
    """Products of bytes rule out most rows, unless they lie in groups that are far apart."""
    points = scale * (rng.standard_normal((8100, 40)) + rng.choice(np.ravel(offset), (8100, 1)))
    queries, items = np.split(points.astype(np.float32), [100])
    with nearhash.create(None, name, plan=Scan(), threads=1) as index:
        index.add(items)
        found = index.search(queries, 5).to_dense()[1]
    true = np.array([np.sort(distances(name, query, items))[:5] for query in queries])
    assert found == pytest.approx(true, rel=1e-6, abs=1e-15)
