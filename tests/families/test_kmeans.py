"""k-means on its own."""

import pickle

import numpy as np
import pytest
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from nearhash import InputError
from nearhash.families import And, KMeans
from support import clustered, scattered


@pytest.mark.parametrize("k", [1, 7, 16, 150])
def test_the_hash_is_the_nearest_centroid(k, rng):
    items = clustered("l2", rng, 2000) + 1000
    family = KMeans(items, k, count=2, seed=1)
    for values, centroids in zip(family.hash(items).T, family.centroids, strict=True):
        table = cdist(items, centroids)
        assert table[range(len(items)), values] == pytest.approx(table.min(axis=1), abs=1e-3)
        assert len(set(values)) == k


def test_the_fit_is_as_good_as_scipys(rng):
    items = clustered("l2", rng, 4000)
    fits = KMeans(items, 50, seed=1).centroids[0], kmeans2(items, 50, minit="points", seed=1)[0]
    ours, theirs = (cdist(items, fit, "sqeuclidean").min(axis=1).mean() for fit in fits)
    assert ours < 1.03 * theirs


def test_duplicates_do_not_take_up_centroids(rng):
    distinct = scattered("l2", rng, 12)
    items = distinct[np.r_[np.zeros(3000, int), :12]]
    for k in (12, 40):
        family = KMeans(items, k, seed=1)
        assert np.isfinite(family.centroids).all()
        assert len(set(family.hash(distinct)[:, 0])) == 12


def test_amplified_and_pickled(rng):
    items = scattered("l2", rng, 500)
    family = KMeans(items, 4, count=20, seed=3)
    assert (pickle.loads(pickle.dumps(family)).hash(items) == family.hash(items)).all()
    assert (
        And(family, 3).collides(items[0], items).mean()
        < family.collides(items[0], items).mean() / 2
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: KMeans([[1], [2]], 3), "2 rows cannot make 3 clusters"),
        (lambda: KMeans([], 1), "0 rows"),
        (lambda: KMeans([[1], [2]], 0), "k must"),
        (lambda: KMeans([[1], [np.nan]], 1), "row 1"),
        (lambda: KMeans([[1], [2]], 1).hash([1, 2]), "dim is 1"),
        (lambda: KMeans([[1], [2]], 1).collision_probability(1), "no collision law"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
