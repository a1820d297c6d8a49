"""The proven guarantee of cells, counted over many rotations, and their edge cases."""

import numpy as np
import pytest
from scipy import stats

import nearhash
from nearhash.plan._cells.statistics import sphere_quantile
from support import METRICS, assert_rate_at_least, clustered, distances, moved, scattered

SEEDS, PLANTED = 50, 24


def over_rotations(name, items):
    """With `recall=1` they are not calibrated, which proofs do not need."""
    options = {"method": "cells", "recall": 1, "threads": 1}
    for seed in range(SEEDS):
        with nearhash.create(None, **METRICS[name], **options, seed=seed) as index:
            index.add(items)
            index.optimize()
            yield index


@pytest.mark.parametrize(("name", "radius"), [("l2", 6), ("cosine", 0.3)])
@pytest.mark.parametrize("dim", [40, 250])
def test_a_neighbour_at_the_radius_is_found_at_the_promised_rate(name, radius, dim, rng):
    items, recalls = scattered(name, rng, 400, dim), [0.6, 0.9]
    queries = [moved(name, rng, item, radius) for item in items[:PLANTED]]
    found = np.zeros(2)
    for index in over_rotations(name, items):
        for position, recall in enumerate(recalls):
            answers = index.within(queries, radius=radius, recall=recall)
            assert answers.guarantee == "proven"
            found[position] += sum(key in hits.keys for key, hits in enumerate(answers))
    for count, recall in zip(found, recalls, strict=True):
        assert_rate_at_least(count, SEEDS * PLANTED, recall)
    # The sketches do drop neighbours, so it is their bound that was tested.
    assert found[0] < 0.95 * SEEDS * PLANTED


@pytest.mark.parametrize("dim", [40, 250])
def test_the_rate_holds_where_the_bound_is_tightest(dim, rng):
    """The bound gives nothing away on a residual that is square to the query. That is so for all
    rows of a small patch of a sphere, seen from its centre."""
    patch = rng.standard_normal((150, dim)) + 20 * dim**0.5 * np.eye(dim)[0]
    items, recalls = patch / np.linalg.norm(patch, axis=1, keepdims=True), [0.55, 0.8, 0.95]
    found = np.zeros(3)
    for index in over_rotations("l2", items):
        for position, recall in enumerate(recalls):
            hits = index.within(np.zeros(dim), radius=1 + 1e-6, recall=recall)
            assert hits.guarantee == "proven"
            found[position] += len(hits) / len(items) / SEEDS
    # In standard deviations of the error, so that a margin which is a fifth too small fails.
    spare = stats.norm.ppf(found) - stats.norm.ppf(recalls)
    assert (spare >= 0).all()
    assert (spare < 0.6).all()


def unlike(rng, dim):
    """Queries that are far away, on an axis, of one sign, tiny, or heavy-tailed."""
    normal = rng.standard_normal((4, dim))
    kinds = [1000 * normal, 9 * np.eye(4, dim), 3 + abs(normal), 1e-3 * normal, normal + 50]
    return np.concatenate([*kinds, rng.standard_cauchy((4, dim))]).astype(np.float32)


@pytest.mark.parametrize("name", ["l2", "cosine", "dot", "l1", "l3", "linf"])
def test_queries_unlike_the_data_keep_the_rate(name, rng):
    items = scattered(name, rng, 250, dim=40) * np.geomspace(2, 0.1, 40, dtype=np.float32)
    queries = unlike(rng, 40)
    truth = np.array([distances(name, query, items) for query in queries])
    third, nearest = truth.argsort(axis=1)[:, 2], truth.min(axis=1)
    kept = np.zeros(3)
    for index in over_rotations(name, items):
        answers = index.search(queries, 3, recall=0.8, guarantee="proven")
        assert answers.guarantee == "proven"
        kept[0] += sum(key in hits.keys for key, hits in zip(third, answers, strict=True))
        if name != "dot":
            ratios = index.nearest(queries, 1.01, recall=0.8).distances / nearest
            kept[1] += (ratios <= 1.01).sum()
            for query, radius in zip(queries, nearest * (1 + 1e-9), strict=True):
                kept[2] += len(index.near(query, 1 + 1e-6, radius=radius, recall=0.8))
    for count in kept[:1] if name == "dot" else kept:
        assert_rate_at_least(count, SEEDS * len(queries), 0.8)


@pytest.mark.parametrize("name", ["l2", "cosine", "dot"])
def test_search_finds_a_neighbour_that_barely_beats_many_others(name, rng):
    queries, like = scattered(name, rng, PLANTED, dim=40), {"dot": "cosine"}.get(name, name)
    radius = 5 if name == "l2" else 0.3
    gaps = [1] + [1.001] * 15
    items = [moved(like, rng, query, radius * gap) for gap in gaps for query in queries]
    found = sum(
        (index.search(queries, 1, recall=0.85, guarantee="proven").keys == range(PLANTED)).sum()
        for index in over_rotations(name, items)
    )
    assert_rate_at_least(found, SEEDS * PLANTED, 0.85)
    assert found < SEEDS * PLANTED


@pytest.mark.parametrize("bits", [1, 13, 64, 100, 256, 520])
def test_bit_codes_are_searched_exactly_when_a_proof_is_asked_for(bits, rng):
    codes = rng.random((3020, bits)) < rng.random(bits)
    with nearhash.create(None, "hamming", method="cells") as index:
        index.add(codes[20:])
        index.optimize()
        answers = index.search(codes[:20], 7, guarantee="proven")
    assert answers.guarantee == "exact"
    for query, hits in zip(codes[:20], answers, strict=True):
        truth = (codes[20:] != query).sum(axis=1)
        assert hits.keys.tolist() == truth.argsort(kind="stable")[:7].tolist()


AWKWARD = {
    "one coordinate": lambda rng: rng.standard_normal((3000, 1)),
    "five distinct rows": lambda rng: rng.standard_normal((5, 9))[rng.integers(0, 5, 3000)],
    "far from the origin": lambda rng: rng.standard_normal((3000, 9)) + 1e6,
    "tight clusters": lambda rng: (
        rng.standard_normal((3000, 9)) + 1e5 * rng.integers(0, 2, (3000, 9))
    ),
    "outliers": lambda rng: (
        rng.standard_normal((3000, 9)) * rng.choice([1] * 99 + [1e30], (3000, 1))
    ),
    "all scales": lambda rng: (
        rng.standard_normal((3000, 9)) * np.geomspace(1e-20, 1e20, 3000)[:, None]
    ),
}


@pytest.mark.parametrize("name", ["l2", "cosine", "dot", "l1"])
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_data_keeps_both_guarantees(kind, name, rng):
    items = rng.permutation(AWKWARD[kind](rng)).astype(np.float32)
    queries, items = items[:300], items[300:]
    with nearhash.create(None, name, method="cells", seed=1) as index:
        index.add(items)
        index.optimize()
        kth = index.search(queries, 5, recall=1).distances[4::5, None]
        for guarantee in ("measured", "proven"):
            found = index.search(queries, 5, recall=0.9, guarantee=guarantee).distances
            assert (found.reshape(-1, 5) <= kth).mean() >= 0.9


def test_among_keeps_its_recall_and_examines_no_more_than_it_names(rng):
    items = clustered("l2", rng, 20_100, dim=64)
    queries, items = items[:100], items[100:]
    with nearhash.create(None, "l2", seed=1) as index:
        index.add(items)
        for count, guarantee in [(15_000, "proven"), (6000, "proven"), (500, "exact")]:
            among = rng.choice(len(items), count, replace=False)
            answers = index.search(queries, among=among)
            kth = [np.sort(distances("l2", query, items[among]))[9] for query in queries]
            assert answers.guarantee == guarantee
            assert (np.add(kth, 1e-9) >= answers.to_dense()[1].T).mean() >= 0.95
            assert np.mean([hits.examined for hits in answers]) <= 500


@pytest.mark.parametrize("name", ["l2", "cosine", "dot", "linf", "hamming"])
def test_cells_are_the_default_without_a_radius(name, rng):
    with nearhash.create(None, name) as index:
        index.add(scattered(name, rng, 60_000 if name == "hamming" else 8000, dim=64))
        assert isinstance(index.plan, nearhash.plan.Cells)
        assert f"{index.info()['bucket_bytes'] / 1e6:.1f} MB" in str(index.plan)


def test_a_plan_can_be_given_to_another_index(rng):
    items = scattered("l2", rng, 2000)
    with nearhash.create(None, "l2", method="cells") as index:
        index.add(items)
        index.optimize()
        plan = index.plan
    with nearhash.create(None, "l2", plan=plan) as index:
        for count in (1, 3, 2000):
            index.add(items[:count], range(count))
            assert index.plan == plan
            assert index.search(items[:count], 1).keys.tolist() == list(range(count))
    with pytest.raises(nearhash.InputError, match="plan is for the metric l2"):
        nearhash.create(None, "cosine", plan=plan)


@pytest.mark.parametrize("dim", [63, 191, 4095])
@pytest.mark.parametrize("probability", [0.3, 0.6, 0.95, 1 - 1e-9])
def test_the_quantile_on_the_sphere_is_that_of_a_beta_distribution(dim, probability):
    exact = max(0, 2 * stats.beta.ppf(probability, (dim - 1) / 2, (dim - 1) / 2) - 1)
    assert exact <= sphere_quantile(dim, probability) <= exact + 0.002 / dim**0.5
