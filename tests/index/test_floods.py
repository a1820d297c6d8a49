"""Crowds of duplicates. At these sizes, anything quadratic would run for hours."""

import numpy as np
import pytest

import nearhash
from nearhash import InputError
from support import scattered, slow

FLOOD, OTHERS = 200_000, 30_000


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("jaccard", {"threshold": 0.8}),
        slow("hamming", {"radius": 3}),
        slow("l2", {"method": "cells"}),
    ],
    ids=["jaccard", "hamming", "l2"],
)
def test_identical_items_after_others(name, options, rng):
    others = OTHERS if name != "l2" else 3000
    items = scattered(name, rng, others + 1, dim=8)
    items = [*items, *[items[-1]] * (FLOOD - 1)]
    reach = {"radius": 0.01} if name == "l2" else {}
    with nearhash.create(None, name, **options, seed=1) as index:
        index.add(items)
        assert index.plan.method != "scan"
        answers = index.search(items[-2000:], 3)
        assert (answers.distances == 0).all()
        assert max(hits.examined for hits in answers) < 200
        (cluster,) = index.clusters(**reach)
        assert cluster.tolist() == list(range(others, others + FLOOD))
        with pytest.raises(InputError, match=r"at least 19999900000 pairs.*clusters"):
            index.pairs(**reach)
        assert not index.add_new(items, **reach).added.any()
    with nearhash.create(None, name, **options, seed=1) as index:
        result = index.add_new(items, **reach)
        assert result.keys.tolist() == np.minimum(range(len(items)), others).tolist()


@pytest.mark.parametrize("method", ["tables", slow("covering")])
def test_nothing_but_one_text(method):
    texts = ["Thank you for your message. I am away until Monday."] * FLOOD
    with nearhash.create(None, "jaccard", threshold=0.8, method=method) as index:
        index.add(texts)
        assert len(index.search(texts).keys) == 10 * FLOOD
        assert [len(keys) for keys in index.clusters()] == [FLOOD]
        assert not index.add_new([texts[0] + " Regards"] * FLOOD).added.any()


def test_near_copies_of_a_stored_crowd(rng):
    common = set(range(30))
    with nearhash.create(None, "jaccard", threshold=0.8, seed=1) as index:
        index.add(scattered("jaccard", rng, 2000) + [common] * FLOOD)
        assert index.add_new([common | {-1 - row} for row in range(20_000)]).added.sum() < 5


def test_near_copies(rng):
    common = set(range(30))
    items = scattered("jaccard", rng, 3000) + [common | {-1 - row} for row in range(FLOOD // 2)]
    with nearhash.create(None, "jaccard", threshold=0.8, seed=1) as index:
        index.add(items)
        (cluster,) = index.clusters()
        assert len(cluster) > 0.999 * FLOOD // 2
        with pytest.raises(InputError, match="clusters"):
            index.pairs(max_pairs=100_000)
    with nearhash.create(None, "jaccard", threshold=0.8, seed=1) as index:
        assert index.add_new(items).added.sum() < 3005
