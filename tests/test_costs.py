"""Ordinary work that must stay cheap. These tests look at plans and count work, and time nothing.

The work of `clusters` in a crowd is counted in the core's tests. Here, its shortcuts lose nothing.
"""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import nearhash
from support import METRICS, distances, moved, scattered, slow

RADII = {"l2": 1, "l1": 4, "linf": 0.3, "cosine": 0.02, "hamming": 16, "jaccard": 0.25}


def crowds_with_fringes(name, rng):
    """A tight crowd, a loose one beside it and one far away, with chains that hang from them."""
    radius, items = RADII[name], list(scattered(name, rng, 150, 40))
    centres = [items[0], moved(name, rng, items[0], 1.5 * radius), items[1]]
    for centre, spread in zip(centres, (0.3, 0.7, 0.5), strict=True):
        items += [
            moved(name, rng, centre, spread * radius * rng.uniform(0.5, 1)) for _ in range(170)
        ]
    for start in rng.integers(150, len(items), 30):
        item = items[start]
        for _ in range(3):
            item = moved(name, rng, item, radius * rng.uniform(0.8, 1.1))
            items.append(item)
    return [items[at] for at in rng.permutation(len(items))]


def connected(is_match, keys):
    _, labels = connected_components(np.array(is_match))
    groups = [keys[labels == label].tolist() for label in np.unique(labels)]
    return sorted(group for group in groups if len(group) > 1)


@pytest.mark.parametrize("name", RADII)
@pytest.mark.parametrize("is_planned", [slow(False), True], ids=["scan", "planned"])
def test_clusters_among_crowds_are_those_of_brute_force(name, is_planned, rng):
    items, radius = crowds_with_fringes(name, rng), RADII[name]
    method = "covering" if name == "jaccard" else "cells"
    with nearhash.create(None, **METRICS[name], radius=radius, method=method, seed=1) as index:
        index.add(items)
        if is_planned:
            index.optimize()
        keys = np.arange(40, len(items) - 40)
        index.remove(np.setdiff1d(range(len(items)), keys))
        found = [group.tolist() for group in index.clusters(recall=1)]
    live = items[40:-40]
    assert found == connected([distances(name, item, live) <= radius for item in live], keys)


def test_a_crowd_keeps_its_far_matches_where_there_is_no_triangle_inequality():
    pages = [{*range(30), 1000 + number} for number in range(300)]
    tags = [{1000 + number} for number in range(0, 300, 7)]
    with nearhash.create(None, "overlap", threshold=0.9) as index:
        index.add(pages + tags)
        assert [len(group) for group in index.clusters()] == [len(pages + tags)]


@pytest.mark.parametrize(
    "settings",
    [{"metric": "cosine"}, {"metric": "l2", "recall": 1}, {"metric": "cosine", "threshold": 0.5}],
    ids=["nearest", "exact", "radius"],
)
def test_a_few_wide_vectors_get_no_rotation_larger_than_themselves(settings, rng, tmp_path):
    vectors = rng.standard_normal((700, 1536), np.float32)
    with nearhash.create(tmp_path / "wide", **settings, seed=1) as index:
        index.add(vectors)
        assert index.plan.method != "cells"
    assert (tmp_path / "wide" / "data.mdb").stat().st_size < 2 * vectors.nbytes


def test_wide_vectors_get_cells_when_they_are_many_or_ask_for_them(rng):
    vectors = rng.standard_normal((1800, 640), np.float32)
    for method, first in [(None, "scan"), ("cells", "cells")]:
        with nearhash.create(None, "l2", method=method, seed=1) as index:
            index.add(vectors[:600])
            assert index.plan.method == first
            index.add(vectors[600:])
            assert index.plan.method == "cells"


@pytest.mark.parametrize("one_in", [2, 6])
@pytest.mark.parametrize("own", [(30, 31), (24, 44)], ids=["one size", "many sizes"])
def test_letters_on_one_form_among_others_are_not_compared_with_each_other(one_in, own, rng):
    """They share tokens of their prefixes, but too late in them to match."""

    def letter(number):
        form = range(170) if number % one_in == 0 else rng.integers(10**3, 10**12, 170).tolist()
        return {*form, *rng.integers(10**3, 10**12, rng.integers(*own)).tolist()}

    with nearhash.create(None, "jaccard", threshold=0.8, recall=0.99, seed=1) as index:
        index.add([letter(number) for number in range(6000)])
        assert (
            np.mean([hits.examined for hits in index.within([letter(0) for _ in range(20)])]) < 20
        )
