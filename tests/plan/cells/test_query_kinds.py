"""Queries that are unlike the stored rows get the default recall, with no call to `calibrate`."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nearhash
from support import favour_graphs, slow

DIM, TOPICS, QUERIES = 64, 100, 1000
CENTRES = np.random.default_rng(0).standard_normal((TOPICS, DIM))
#: Short vectors get a plan without fast slots.
NAMES = ["l2", "cosine", "dot", "hamming", "short", "graph"]


@pytest.fixture(autouse=True)
def graphs(request, monkeypatch):
    if "name" in request.fixturenames and request.getfixturevalue("name") == "graph":
        favour_graphs(monkeypatch)


def topical(rng, count, spread=1.0, topics=range(TOPICS)):
    return CENTRES[rng.choice(topics, count)] + spread * rng.standard_normal((count, DIM))


def as_items(name, points):
    if name == "hamming":
        return np.packbits(np.hstack([points > cut for cut in (-1, 0, 1)]), axis=1)
    return points[:, : 48 if name == "short" else DIM].astype(np.float32)


def cells(name):
    return nearhash.create(
        None, {"short": "l2", "graph": "l2"}.get(name, name), method="cells", seed=1
    )


def true_distances(name, queries, items):
    if name == "hamming":
        queries, items = (np.unpackbits(it, axis=1).astype(np.float32) for it in (queries, items))
        return queries @ (1 - items).T + (1 - queries) @ items.T
    if name == "dot":
        return -(queries.astype(float) @ items.T)
    return cdist(queries, items, "cosine" if name == "cosine" else "euclidean")


def delivered(index, name, queries, items, k, recall=None):
    answers = index.search(queries, k, recall=recall)
    assert ("graph" in index.info()) == (name == "graph")
    # A scan would keep the promise too.
    assert np.mean([hits.guarantee == "measured" for hits in answers]) > 0.8
    kth = np.partition(true_distances(name, queries, items), k - 1)[:, k - 1 : k]
    return np.mean(answers.to_dense()[1] <= kth + 1e-9)


def stored_twice(rng):
    return [np.tile(topical(rng, 8000, 1.5), (2, 1))], topical(rng, QUERIES, 1.5), 1


def near_copies(rng):
    rows = topical(rng, 1500, 1.5).repeat(12, axis=0) + rng.normal(0, 0.02, (18_000, DIM))
    return [rows], topical(rng, QUERIES, 1.5), 10


def one_row_many_times(rng):
    rows = rng.permutation(np.vstack([topical(rng, 6000, 1.5), np.ones((12_000, DIM))]))
    return [rows], topical(rng, QUERIES, 1.5), 10


def stored_noise(rng):
    rows = rng.standard_normal((6000, DIM))
    return [rows], rows[:QUERIES], 10


def further_out(rng):
    return [topical(rng, 16_000)], topical(rng, QUERIES, 2.5), 10


def blends(rng):
    rows = topical(rng, 16_000)
    return [rows], rows[: 3 * QUERIES].reshape(3, QUERIES, DIM).mean(axis=0), 10


def questions(rng):
    """They share a direction that no row has, and only half of their answer's coordinates."""
    rows = topical(rng, 16_000)
    return [rows], rows[:QUERIES] * (rng.random((QUERIES, DIM)) < 0.5) + rng.normal(0, 1, DIM), 10


def unrelated(rng):
    return [topical(rng, 16_000, 0.3)], rng.standard_normal((QUERIES, DIM)), 10


def a_small_new_source(rng):
    new = 1.4 * rng.standard_normal((1700 + QUERIES, DIM))
    return [topical(rng, 16_000), new[QUERIES:]], new[:QUERIES], 10


#: Each kind of query, with the names under which CI tries it.
KINDS = {
    stored_twice: ["cosine"],
    near_copies: ["graph"],
    one_row_many_times: ["cosine"],
    stored_noise: ["l2"],
    further_out: ["cosine"],
    blends: ["graph"],
    questions: ["cosine", "dot", "hamming", "short", "graph"],
    unrelated: ["l2"],
    a_small_new_source: ["cosine"],
}


@pytest.mark.parametrize(
    ("case", "name"),
    [slow(case, name, unless=name in KINDS[case]) for case in KINDS for name in NAMES],
)
def test_an_unusual_query_gets_its_recall(case, name, rng):
    batches, queries, k = case(rng)
    batches, queries = [as_items(name, batch) for batch in batches], as_items(name, queries)
    with cells(name) as index:
        index.add(batches[0])
        if index.plan.method != "cells":
            index.optimize()
        for batch in batches[1:]:
            index.add(batch)
        for recall in (0.95, 0.6):
            assert delivered(index, name, queries, np.vstack(batches), k, recall) >= recall - 0.01


@pytest.mark.parametrize("name", [slow(it, unless=it in ("hamming", "graph")) for it in NAMES])
def test_a_query_into_a_removed_region_gets_its_recall(name, rng):
    kept = as_items(name, topical(rng, 15_000, topics=range(8, TOPICS)))
    gone = as_items(name, topical(rng, 1200, topics=range(8)))
    with cells(name) as index:
        keys = index.add(np.vstack([gone, kept]))
        index.optimize()
        index.remove(keys[: len(gone)])
        assert delivered(index, name, gone[:QUERIES], kept, 10) >= 0.94


@pytest.mark.parametrize("name", [slow(it, unless=it == "short") for it in NAMES])
@pytest.mark.parametrize("writes", [slow(1), 8])
def test_a_removed_region_is_still_known_after_merges(name, writes, rng):
    kept = as_items(name, topical(rng, 17_000, topics=range(16, TOPICS)))
    gone = as_items(name, topical(rng, 2400, topics=range(16)))
    with cells(name) as index:
        keys = index.add(np.vstack([gone, kept[:14_000]]))
        index.optimize()
        for part in np.split(keys[: len(gone)], writes):
            index.remove(part)
        assert delivered(index, name, gone[:QUERIES], kept[:14_000], 10) >= 0.94
        for part in np.split(kept[14_000:], 6):
            index.add(part)
        assert delivered(index, name, gone[:QUERIES], kept, 10) >= 0.94


@pytest.mark.parametrize("name", [slow(it, unless=it not in ("dot", "short")) for it in NAMES])
def test_each_query_takes_its_own_effort_in_any_batch(name, rng):
    points = np.vstack([topical(rng, 100, 0.7), 1.5 * rng.standard_normal((100, DIM))])
    queries = as_items(name, points)
    with cells(name) as index:
        index.add(as_items(name, topical(rng, 12_000, 0.7)))
        index.optimize()
        together, alone = index.search(queries), [index.search(query) for query in queries]
        backwards = list(index.search(queries[::-1]))[::-1]
    for answers in (alone, backwards):
        assert [(list(it), it.examined) for it in answers] == [
            (list(it), it.examined) for it in together
        ]
    usual, strange = np.reshape([hits.examined for hits in together], (2, -1)).mean(axis=1)
    assert strange > 1.2 * usual


@pytest.mark.parametrize("noise", [0, 0.02], ids=["copies", "near copies"])
def test_evaluate_is_not_fooled_by_copies(noise, rng):
    rows = np.tile(topical(rng, 6000, 1.5), (2, 1)) + rng.normal(0, noise, (12_000, DIM))
    rows, queries = as_items("short", rows), as_items("short", topical(rng, QUERIES, 1.5))
    with nearhash.create(None, "l2", recall=0.3, seed=1) as index:
        index.add(rows)
        truth = delivered(index, "l2", queries, rows, 1)
        assert truth < 0.85
        assert index.evaluate(k=1).recall == pytest.approx(truth, abs=0.1)
