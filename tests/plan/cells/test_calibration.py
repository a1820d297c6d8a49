"""The measured guarantee: held-out queries get the recall that they ask for."""

import dataclasses
import json

import numpy as np
import pytest

import nearhash
from nearhash import InputError, _core, families
from nearhash.plan import _stored
from nearhash.plan._cells.calibration import Calibration
from nearhash.plan._cells.statistics import mean_exceeds
from nearhash.plan._cells.survey import Survey
from support import METRICS, distances, scattered, slow

ROWS, QUERIES, DIM = 16_000, 2000, 48


def overlapping(name, rng, count, apart=1.0):
    """Clusters that run into each other. At half the usual distance `apart`, each further bucket
    holds a few more neighbours, so that every step in recall has its price."""
    shapes = np.random.default_rng(0).standard_normal((2, 40, DIM))
    cluster, noise = rng.integers(0, 40, count), rng.standard_normal((count, DIM))
    items = 0.7 * apart * shapes[0, cluster] + abs(shapes[1, cluster]) ** apart * noise
    return np.packbits(np.c_[items > 0, items > 1], axis=1) if name == "hamming" else items


def nearest(index, queries, k=10):
    """The exact search is tested against brute force elsewhere."""
    return index.search(queries, k, recall=1).to_dense()[1]


def recalls(index, queries, k=10, true=None, **options):
    kth = (nearest(index, queries, k) if true is None else true)[:, k - 1 : k]
    return (index.search(queries, k, **options).to_dense()[1] <= kth).mean(axis=1)


def calibration(index):
    return Calibration.decode(_core.calibration(index._connection.reader()))


@pytest.fixture(scope="module", params=["l2", "cosine", "dot", "hamming", "l1", "l3", "linf"])
def filled(request):
    name = request.param
    items = overlapping(name, np.random.default_rng(1), ROWS + QUERIES, apart=0.5)
    with nearhash.create(None, **METRICS[name], method="cells", seed=1) as index:
        index.add(items[QUERIES:])
        index.optimize()
        yield index, items[:QUERIES], nearest(index, items[:QUERIES], 100)


@pytest.mark.parametrize(("k", "recall"), [(1, 0.9), (10, 0.6), (10, 0.95), (100, 0.8)])
def test_any_k_and_recall_can_be_asked_for(filled, k, recall):
    index, queries, true = filled
    assert index.search(queries[:200], k, recall=recall).guarantee == "measured"
    found = recalls(index, queries, k, true, recall=recall).mean()
    assert found >= recall
    # And the index does not pay for much more than that.
    assert 1 - found > (1 - recall) / 4


def test_no_k_up_to_100_waits_for_its_tuning(path, rng, monkeypatch):
    items, asked, advise = overlapping("l2", rng, 8500), [], _stored.advise
    with nearhash.create(path, "l2", method="cells", seed=1) as index:
        index.add(items[500:])
    monkeypatch.setattr(_stored, "advise", lambda *it: asked.append(it) or advise(*it))
    with nearhash.open(path) as index:
        assert {index.search(items[0], k).guarantee for k in range(1, 101)} <= {"measured", "exact"}
        assert not asked
        assert index.search(items[0], 101).guarantee == "measured"
        assert len(asked) == 1
        for k in (4, 15, 35):
            assert recalls(index, items[:500], k).mean() >= 0.95


@pytest.mark.parametrize(("k", "recall"), [(10, 0.9999), (200, 0.9)])
def test_what_the_calibration_cannot_support_is_proven(filled, k, recall):
    index, queries, _ = filled
    assert index.search(queries[:20], k, recall=recall).guarantee in ("proven", "exact")


def test_the_promise_holds_for_seed_after_seed(rng):
    (items, queries), true = np.split(overlapping("l2", rng, 6000, apart=0.5), 2), None
    for seed in range(10):
        with nearhash.create(None, "l2", method="cells", seed=seed) as index:
            index.add(items)
            index.optimize()
            true = nearest(index, queries) if true is None else true
            assert recalls(index, queries, true=true, recall=0.8).mean() >= 0.8


@pytest.fixture(
    scope="module", params=["l2", "dot", "hamming", "l1", "l2 fast", "dot fast", "hamming fast"]
)
def surveyed(request):
    """An index, and the very queries that it was calibrated on."""
    (name, _, fast), rng = request.param.partition(" "), np.random.default_rng(2)
    items, queries = (overlapping(name, rng, count, apart=0.5) for count in (6000, 2000))
    if fast and name != "hamming":
        items, queries = np.tile(items, 2), np.tile(queries, 2)
    with nearhash.create(None, name, method="cells", recall=0.9 if fast else 1, seed=1) as index:
        index.add(items)
        index.optimize()
        assert index.plan._spec.is_fast == bool(fast)
        index.calibrate(queries)
        stored = np.frombuffer(
            _core.queries(index._connection.reader()), "u1" if name == "hamming" else "f4"
        )
        yield index, stored.reshape(-1, items.shape[1])


@pytest.mark.parametrize(("k", "recall"), [(1, 0.8), (10, 0.9), (100, 0.7)])
def test_no_query_gets_less_than_its_survey_says(surveyed, k, recall):
    (index, queries), known = surveyed, calibration(surveyed[0])
    tuning = known.tuning(k, recall, index.plan._spec.prices, index.plan._spec.is_loose)
    said = Survey(known.surveys["given"], k, known.usual is None).recalls(tuning)
    found = recalls(index, queries, k, recall=recall)
    # The records have three digits, which decides a few neighbours the other way.
    assert (said - found).clip(0).mean() < 0.002
    assert recall < said.mean() < found.mean() + 0.001 < 1


def test_the_confidence_is_what_is_stated(surveyed, rng):
    """The surveyed queries stand for all that there are, and each trial calibrates on a sample."""
    index, trials, recall = surveyed[0], 400, 0.8
    known = dataclasses.replace(calibration(index), efforts=[0], rows_read=[1e4])
    everything = known.surveys["given"][:, :8]
    whole, means = Survey(everything, 1, known.usual is None), []
    for _ in range(trials):
        sample = dataclasses.replace(known, surveys={"given": everything[rng.choice(2000, 300)]})
        tuning = sample.tuning(1, recall, index.plan._spec.prices, index.plan._spec.is_loose)
        means.append(whole.recalls(tuning).mean())
    assert np.mean(np.array(means) >= recall) >= 0.95
    assert np.mean(means) < recall + 0.1


def work(index, queries):
    """Sketches read, and rows at the price of fifty, or of ten in the tail, for a mean query."""
    known = calibration(index)
    tuning = known.tuning(10, 0.95, index.plan._spec.prices, is_loose=False)
    examined = np.mean([hits.examined for hits in index.search(queries)])
    tail = index._connection.reader().counts().tail
    rows = 50 * (examined - tail) + 10 * tail
    return np.interp(tuning.effort, known.efforts, known.rows_read) + rows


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


@pytest.mark.parametrize("fill", [slow(in_order), by_cluster, slow(half_replaced)])
def test_recall_and_work_hold_however_the_index_was_filled(fill, rng):
    items, queries = overlapping("l2", rng, ROWS), overlapping("l2", rng, QUERIES)
    with nearhash.create(None, "l2", seed=1) as fresh, nearhash.create(None, "l2", seed=1) as index:
        fresh.add(items)
        fill(index, items)
        assert index.search(queries).guarantee == "measured"
        assert recalls(index, queries).mean() >= 0.95
        assert work(index, queries) < 1.4 * work(fresh, queries)


def test_the_users_own_queries_are_calibrated_on_from_then_on(path, rng):
    items = scattered("l2", rng, 400, DIM)[rng.integers(0, 400, 12_000)]
    items += 0.2 * scattered("l2", rng, 12_000, DIM)
    own, others = scattered("l2", rng, 1000, DIM), scattered("l2", rng, QUERIES, DIM)
    with nearhash.create(path, "l2", seed=1) as index:
        index.add(items[:9000])
        index.calibrate(own)
        assert list(calibration(index).surveys) == ["given"]
        assert recalls(index, others).mean() >= 0.95
    with nearhash.open(path) as index:
        index.add(items[9000:])
        index.optimize()
        assert index.search(others).guarantee == "measured"
        assert recalls(index, others).mean() >= 0.95
        index.calibrate(own[:5])
        assert index.search(others[:9]).guarantee == "proven"


def test_easy_queries_of_the_users_own_cost_less(rng):
    items = overlapping("hamming", rng, ROWS, apart=0.5)
    own, others = np.split(items[:3000] ^ np.packbits(rng.random((3000, 2 * DIM)) < 0.02, 1), 2)
    with nearhash.create(None, "hamming", method="cells", seed=1) as index:
        index.add(items)
        index.optimize()
        before = sum(hits.examined for hits in index.search(others, 1))
        index.calibrate(own)
        assert sum(hits.examined for hits in index.search(others, 1)) < before
        assert recalls(index, others, 1).mean() >= 0.95


def test_evaluate_agrees_with_brute_force(rng):
    items = overlapping("l2", rng, 8000, apart=0.5).astype(np.float32)
    queries = overlapping("l2", rng, 100, apart=0.5).astype(np.float32)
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
    assert refused >= 950


def test_a_mean_well_above_the_target_is_vouched_for(rng):
    assert all(mean_exceeds(rng.binomial(10, 0.92, 1000) / 10, 0.9) for _ in range(50))
