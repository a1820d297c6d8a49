"""A filter that passes only rows of an unusual kind gets the recall that is asked for."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nearhash
from support import slow

ROWS, DIM, QUERIES = 50_000, 96, 300


def tenants(rng, share):
    """Tight, flat clusters, and among them one tenant's cloud of many dimensions."""
    centres, wide = rng.normal(size=(300, DIM)), rng.normal(size=(48, DIM)) / 48**0.5
    rows = centres[rng.integers(300, size=ROWS)]
    rows += rng.normal(size=(ROWS, 5)) @ rng.normal(0, 0.1, (5, DIM))
    is_ours = rng.random(ROWS) < share
    cloud = rng.normal(size=(is_ours.sum() + QUERIES, 48)) @ wide + 2 * centres[0]
    rows[is_ours] = cloud[QUERIES:]
    return rows.astype(np.float32), is_ours, cloud[:QUERIES]


def payloads(is_ours):
    return [{"ours": bool(it)} for it in is_ours]


def delivered(index, metric, queries, rows, k):
    answers = index.search(queries, k, where={"ours": True})
    assert answers.guarantee == "measured"
    kth = np.partition(cdist(queries, rows, metric), k - 1)[:, k - 1 : k]
    return np.mean(answers.to_dense()[1] <= kth * (1 + 1e-4))


@pytest.mark.parametrize(
    ("name", "metric", "share"),
    [("l2", "euclidean", 0.1), slow("l2", "euclidean", 0.04), slow("cosine", "cosine", 0.2)],
)
def test_a_tenant_of_another_kind_gets_its_recall(name, metric, share, rng):
    rows, is_ours, queries = tenants(rng, share)
    with nearhash.create(None, name, seed=1) as index:
        index.add(rows, payloads=payloads(is_ours))
        for k in (10, 15):
            assert delivered(index, metric, queries, rows[is_ours], k) >= 0.94


@pytest.mark.repeat
def test_so_it_does_while_rows_are_replaced(rng):
    rows, is_ours, queries = tenants(rng, 0.1)
    with nearhash.create(None, "l2", seed=1) as index:
        index.add(rows, payloads=payloads(is_ours))
        for keys in np.split(np.arange(ROWS), 20):
            index.add(rows[keys], keys, payloads=payloads(is_ours[keys]))
        assert delivered(index, "euclidean", queries, rows[is_ours], 10) >= 0.94
