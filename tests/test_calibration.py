"""The measured guarantee: held-out queries get the recall that they ask for."""

import json

import numpy as np
import pytest

import nearhash
from nearhash import InputError, families
from nearhash.plan._calibration import Calibration
from nearhash.plan._statistics import mean_exceeds
from support import METRICS, assert_rate_at_least, distances, scattered

ROWS, QUERIES, DIM = 16_000, 500, 48


def overlapping(name, rng, count):
    """Clusters that run into each other, so that recall has a price."""
    shapes = np.random.default_rng(0).standard_normal((2, 40, DIM))
    cluster = rng.integers(0, 40, count)
    items = 0.7 * shapes[0, cluster] + abs(shapes[1, cluster]) * rng.standard_normal((count, DIM))
    return np.packbits(np.c_[items > 0, items > 1], axis=1) if name == "hamming" else items


def recalls(index, queries, k=10, **options):
    """The exact scan is tested against brute force elsewhere."""
    kth = index.search(queries, k, recall=1).to_dense()[1][:, -1:]
    return (index.search(queries, k, **options).to_dense()[1] <= kth).mean(axis=1)


def assert_mean_at_least(values, target):
    assert values.mean() + 2.5 * values.std() / len(values) ** 0.5 >= target


@pytest.fixture(scope="module", params=["l2", "cosine", "dot", "hamming", "l1", "l3", "linf"])
def filled(request):
    name = request.param
    items = overlapping(name, np.random.default_rng(1), ROWS + QUERIES)
    with nearhash.create(None, **METRICS[name], method="cells", seed=1) as index:
        index.add(items[QUERIES:])
        index.optimize()
        yield index, items[:QUERIES]


@pytest.mark.parametrize(("k", "recall"), [(1, 0.9), (10, 0.6), (10, 0.95), (100, 0.8)])
def test_any_k_and_recall_can_be_asked_for(filled, k, recall):
    index, queries = filled
    assert index.search(queries, k, recall=recall).guarantee == "measured"
    found = recalls(index, queries, k, recall=recall)
    assert_mean_at_least(found, recall)
    # And the index does not pay for much more than that.
    assert 1 - found.mean() > (1 - recall) / 4


@pytest.mark.parametrize(("k", "recall"), [(10, 0.9999), (200, 0.9)])
def test_what_the_calibration_cannot_support_is_proven(filled, k, recall):
    index, queries = filled
    assert index.search(queries[:20], k, recall=recall).guarantee in ("proven", "exact")


def test_the_promise_holds_for_nearly_all_seeds(rng):
    items, queries = overlapping("l2", rng, 3000), overlapping("l2", rng, 3000)
    kept, seeds = 0, 20
    for seed in range(seeds):
        with nearhash.create(None, "l2", method="cells", seed=seed) as index:
            index.add(items)
            index.optimize()
            if seed == 0:
                kth = index.search(queries, recall=1).to_dense()[1][:, -1:]
            kept += (index.search(queries, recall=0.8).to_dense()[1] <= kth).mean() >= 0.8
    assert_rate_at_least(kept, seeds, 0.95)


def work(index, queries):
    """Sketches read, and rows verified at the price of fifty, for a mean query."""
    stored = index._live().calibration()
    probes = index.plan._advise(0.95, (10, stored))["probes"]
    examined = np.mean([hits.examined for hits in index.search(queries)])
    return Calibration.decode(stored).rows_read[probes - 1] + 50 * examined


def in_small_adds(index, items, keys):
    for part in np.array_split(keys, 200):
        index.add(items[part], part)


def in_order(index, items):
    in_small_adds(index, items, np.arange(len(items)))


def by_cluster(index, items):
    in_small_adds(index, items, families.KMeans(items, 30, seed=1).hash(items)[:, 0].argsort())


def half_replaced(index, items):
    half = len(items) // 2
    index.add(np.concatenate([items[:half, ::-1] + 3, items[half:]]))
    in_small_adds(index, items, np.arange(half))


@pytest.mark.parametrize("fill", [in_order, by_cluster, half_replaced])
def test_recall_and_work_hold_however_the_index_was_filled(fill, rng):
    items, queries = overlapping("l2", rng, ROWS), overlapping("l2", rng, QUERIES)
    with nearhash.create(None, "l2", seed=1) as fresh, nearhash.create(None, "l2", seed=1) as index:
        fresh.add(items)
        fill(index, items)
        assert index.search(queries).guarantee == "measured"
        assert_mean_at_least(recalls(index, queries), 0.95)
        assert work(index, queries) < 1.6 * work(fresh, queries)


def test_the_users_own_queries_are_calibrated_on_from_then_on(path, rng):
    items = scattered("l2", rng, 400, DIM)[rng.integers(0, 400, 12_000)]
    items += 0.2 * scattered("l2", rng, 12_000, DIM)
    own, others = scattered("l2", rng, 1000, DIM), scattered("l2", rng, QUERIES, DIM)
    with nearhash.create(path, "l2", seed=1) as index:
        index.add(items[:9000])
        assert recalls(index, others).mean() < 0.9
        index.calibrate(own)
        assert_mean_at_least(recalls(index, others), 0.95)
    with nearhash.open(path) as index:
        index.add(items[9000:])
        index.optimize()
        assert index.search(others).guarantee == "measured"
        assert_mean_at_least(recalls(index, others), 0.95)
        index.calibrate(own[:5])
        assert index.search(others[:9]).guarantee == "proven"


def test_evaluate_agrees_with_brute_force(rng):
    items = overlapping("l2", rng, 8000).astype(np.float32)
    queries = overlapping("l2", rng, 100).astype(np.float32)
    with nearhash.create(None, "l2", recall=0.7, seed=1) as index:
        index.add(items)
        result, own, answers = (
            index.evaluate(queries, 5),
            index.evaluate(),
            index.search(queries, 5),
        )
    true = [distances("l2", query, items).argsort()[:5] for query in queries]
    shared = [np.isin(hits.keys, keys) for hits, keys in zip(answers, true, strict=True)]
    assert result.recall == pytest.approx(np.mean(shared))
    assert (result.queries, result.k, result.guarantee) == (100, 5, "measured")
    assert f"recall {result.recall:.3f} (measured)" in str(result)
    assert 0.65 < own.recall < 0.9
    assert json.dumps(vars(own))


@pytest.mark.parametrize("name", METRICS)
def test_any_index_can_be_calibrated_and_evaluated(name, rng):
    items = scattered(name, rng, 30)
    with nearhash.create(None, **METRICS[name]) as index:
        with pytest.raises(InputError, match="the index is empty"):
            index.evaluate()
        index.calibrate(items)
        for count in (1, 30):
            index.add(items[:count], range(count))
            assert index.evaluate().recall == index.evaluate(items, k=3).recall == 1
        for call in (index.calibrate, index.evaluate):
            with pytest.raises(InputError, match="queries is empty"):
                call([])


@pytest.mark.parametrize("count", [30, 1000])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, count: rng.random(count) < 0.9,
        lambda rng, count: rng.binomial(10, 0.9, count) / 10,
        lambda rng, count: np.where(rng.random(count) < 0.02, 0, 0.9 / 0.98),
    ],
    ids=["all or nothing", "binomial", "rare failures"],
)
def test_a_mean_that_is_only_at_the_target_is_seldom_vouched_for(draw, count, rng):
    refused = sum(not mean_exceeds(draw(rng, count).astype(float), 0.9) for _ in range(1000))
    assert_rate_at_least(refused, 1000, 0.95)


def test_a_mean_well_above_the_target_is_vouched_for(rng):
    assert all(mean_exceeds(rng.binomial(10, 0.92, 1000) / 10, 0.9) for _ in range(50))
