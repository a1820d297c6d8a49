"""Data on which a poor plan costs as much as a scan. Work is counted in rows examined."""

import numpy as np
import pytest

import nearhash
from support import METRICS, distances, slow


def in_towns(rng, count, dim, towns, spread):
    centres = rng.uniform(-80, 80, (towns, dim))
    points = centres[rng.integers(0, towns, count)] + rng.normal(0, spread, (count, dim))
    return points.astype(np.float32)


def templated(rng, count):
    return [{*range(160), *own} for own in rng.integers(10**3, 10**12, (count, 40)).tolist()]


def unit_vectors(rng, count, dim):
    vectors = rng.standard_normal((count, dim), np.float32)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("name", "radius", "make"),
    [
        ("l2", 1e-3, lambda rng: unit_vectors(rng, 4000, 768)),
        ("cosine", 1e-7, lambda rng: unit_vectors(rng, 4000, 768)),
        ("l1", 1e-2, lambda rng: unit_vectors(rng, 4000, 768)),
        ("linf", 1e-4, lambda rng: in_towns(rng, 100_000, 2, 50, 0.01)),
        ("jaccard", 0.2, lambda rng: templated(rng, 3000)),
    ],
    ids=["l2", "cosine", "l1", "linf", "jaccard"],
)
def test_asking_for_less_costs_no_more(name, radius, make, rng):
    items, examined = make(rng), []
    for recall in (0.95, 1):
        with nearhash.create(None, name, radius=radius, recall=recall, seed=1) as index:
            index.add(items)
            answers = index.within(items[:100])
        assert all(key in hits.keys for key, hits in enumerate(answers))
        examined.append(np.mean([hits.examined for hits in answers]))
    assert examined[0] <= 2 * examined[1] < len(items) / 20


def test_pages_of_one_template_are_not_compared_with_each_other(rng):
    pages = templated(rng, 3000)
    copies = [page - {0} for page in pages[::100]]
    with nearhash.create(None, "jaccard", threshold=0.8, recall=0.99, seed=1) as index:
        assert index.add_new(pages + copies).added.tolist() == [True] * 3000 + [False] * 30
        assert max(hits.examined for hits in index.within(templated(rng, 20))) < 300


@pytest.mark.parametrize(
    ("name", "dim"), [("l2", 2), slow("l2", 16), slow("l1", 2), slow("linf", 3), ("cosine", 3)]
)
def test_points_in_a_few_towns_far_apart(name, dim, rng):
    points = in_towns(rng, 40_200, dim, 5, 0.02)
    queries, points = points[:200], points[200:]
    kth = np.array([np.partition(distances(name, query, points), 9)[9] for query in queries])
    with nearhash.create(None, **METRICS[name], method="cells", seed=1) as index:
        index.add(points)
        index.optimize()
        for guarantee in ("measured", "proven"):
            answers = index.search(queries, guarantee=guarantee)
            assert np.mean(answers.to_dense()[1] <= kth[:, None] * (1 + 1e-6) + 1e-15) >= 0.95
            assert np.mean([hits.examined for hits in answers]) < len(points) / 50


@pytest.mark.parametrize("name", ["l2", "cosine", "dot", "l1", "l3"])
@pytest.mark.parametrize("share", [0.5, 1], ids=["some", "all"])
def test_denormal_coordinates_still_count(name, share, rng):
    """The fast kernels flush them, and must leave such rows to the exact one."""
    items = rng.standard_normal((3020, 20)) * np.where(np.arange(20) < 20 * share, 1e-41, 1)
    queries, items = np.split(items.astype(np.float32), [20])
    with nearhash.create(None, **METRICS[name], method="cells", seed=1) as index:
        index.add(items)
        index.optimize()
        true = [distances(name, query, items).argsort()[:5].tolist() for query in queries]
        assert index.search(queries, 5, recall=1).to_dense()[0].tolist() == true
        assert [index.search(query, 5, recall=1).keys.tolist() for query in queries] == true
        found = zip(index.search(queries, 5), true, strict=True)
        assert np.mean([np.isin(keys, hits.keys) for hits, keys in found]) >= 0.9
