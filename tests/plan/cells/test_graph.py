"""The graph serves where it is cheaper, keeps the recall, and follows all changes."""

import json

import lmdb
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nearhash
from nearhash._index import connection
from nearhash.plan._cells import graph, walks
from reader import Reader, checksum
from support import favour_graphs, slow

QUERIES = 500


@pytest.fixture
def favoured(monkeypatch):
    favour_graphs(monkeypatch)


def curved(rng, count, dim=48, rank=12, source=0):
    """Points on a bent surface of few dimensions, as embeddings are."""
    weights = np.random.default_rng(source).standard_normal((rank, dim))
    return np.sin(rng.standard_normal((count, rank)) @ weights / rank**0.5).astype(np.float32)


def built(rows, metric="l2", path=None, payloads=None, **options):
    index = nearhash.create(path, metric, method="cells", seed=1, **options)
    index.add(rows, payloads=payloads)
    if index.plan.method != "cells":
        index.optimize()
    return index


def delivered(index, queries, rows, k=10, metric="euclidean", **options):
    answers = index.search(queries, k, **options)
    assert np.mean([hits.guarantee != "exact" for hits in answers]) > 0.9
    assert all(len(set(hits.keys)) == k for hits in answers)
    kth = np.partition(cdist(queries, rows, metric), k - 1)[:, k - 1 : k]
    return np.mean(answers.to_dense()[1] <= kth * (1 + 1e-5) + 1e-9)


@pytest.mark.usefixtures("favoured")
@pytest.mark.parametrize(
    ("metric", "dim", "rank", "dtype", "lines"),
    [
        ("l2", 48, 12, "float32", 1),
        slow("cosine", 300, 100, "float16", 2),
        slow("l2", 33, 20, "int8", 1),
        slow("l2", 900, 300, "float32", 3),
        slow("cosine", 1500, 30, "float32", 4),
    ],
)
def test_each_k_gets_each_recall(metric, dim, rank, dtype, lines, rng, monkeypatch):
    if lines == 4:
        # Made-up rows that call for so long a code are all equally far, and would be scanned.
        monkeypatch.setattr(graph, "_SHARES", (2, 2, 2, 0))
    rows, like = np.split(curved(rng, 8000 + QUERIES, dim, rank), [8000])
    rows = (100 * rows).round().astype(dtype) if dtype == "int8" else rows.astype(dtype)
    like = 100 * like if dtype == "int8" else like
    means = rows[: 4 * QUERIES].astype(np.float32).reshape(4, QUERIES, dim).mean(axis=0)
    with built(rows, metric, dtype=dtype) as index:
        assert f"graph:  a code of {64 * lines} bytes" in str(index.plan)
        name = {"l2": "euclidean"}.get(metric, metric)
        for k, recall in [(1, 0.9), (7, 0.95), (10, 0.99), (100, 0.95)]:
            for queries in (like, means):
                error = 2 * (recall * (1 - recall) / (QUERIES * k)) ** 0.5
                assert delivered(index, queries, rows, k, name, recall=recall) >= recall - error


@pytest.mark.usefixtures("favoured")
def test_only_measured_searches_of_most_rows_walk(rng, monkeypatch):
    """A walk that is tuned to verify nothing spare shows by its low recall."""
    monkeypatch.setattr(walks, "tuning", lambda *_: walks.WalkTuning(0, 0))
    monkeypatch.setattr(nearhash.plan.Cells._spec_type, "graph_pays", lambda *_: True)
    rows, queries = curved(rng, 8000, rank=40), curved(rng, QUERIES, rank=40)
    with built(rows, payloads=[{"row": row} for row in range(8000)]) as index:
        assert delivered(index, queries, rows) < 0.9
        assert delivered(index, queries, rows[:7000], where={"row": {"$lt": 7000}}) < 0.9
        assert delivered(index, queries, rows[:3500], where={"row": {"$lt": 3500}}) >= 0.95
        assert delivered(index, queries, rows, guarantee="proven") >= 0.95
        exact = index.search(queries, recall=1).to_dense()[1]
        assert exact == pytest.approx(np.sort(cdist(queries, rows))[:, :10])


@pytest.mark.usefixtures("favoured")
def test_a_wide_filter_gets_its_recall_also_where_it_excludes_all_near_rows(rng):
    rows, queries = curved(rng, 10_000), curved(rng, 4 * QUERIES)
    with built(rows, payloads=[{"x": float(it)} for it in rows[:, 0]]) as index:
        cut = float(np.quantile(rows[:, 0], 0.8))
        for part in (queries[:QUERIES], queries[queries[:, 0] > cut]):
            assert delivered(index, part, rows[rows[:, 0] < cut], where={"x": {"$lt": cut}}) >= 0.95


def test_the_planner_keeps_a_graph_only_where_it_pays(rng):
    with built(curved(rng, 40_000, 96, 12)) as index:
        assert index.info()["graph"] is True
        assert "graph:" in str(index.plan)
    with built(rng.standard_normal((20_000, 96))) as index:
        assert "graph" not in index.info()
        assert "graph" not in str(index.plan)
        index.check()


@pytest.mark.usefixtures("favoured")
@pytest.mark.parametrize(
    "options", [{"metric": "dot"}, {"metric": "l1"}, {"radius": 1}, {"recall": 1}], ids=str
)
def test_there_is_none_where_no_search_would_walk(options, rng):
    with built(curved(rng, 2000), **options) as index:
        assert "graph" not in index.info()


@pytest.mark.usefixtures("favoured")
def test_an_outlier_finds_itself(rng):
    rows = curved(rng, 10_000, 200, 8)
    rows[::50] += rng.normal(0, 0.6, (200, 200)).astype(np.float32)
    with built(rows) as index:
        found = index.search(rows[::50]).to_dense()[0][:, 0]
    assert np.mean(found == np.arange(0, 10_000, 50)) >= 0.98


@pytest.mark.usefixtures("favoured")
def test_copies_are_found_whenever_they_came_and_whichever_are_removed(rng):
    rows = curved(rng, 6000)
    with built(np.vstack([rows, np.tile(rows[:100], (9, 1))])) as index:
        for _ in range(10):
            index.add(rows[:100])
        for count, removed in [(20, []), (12, [*range(100), *range(6000, 6700)])]:
            index.remove(removed)
            assert np.mean(index.search(rows[:100], count).to_dense()[1] == 0) >= 0.99
            index.check()


@pytest.mark.usefixtures("favoured")
@pytest.mark.parametrize("sources", [(0,), slow((0, 0, 0)), slow((1, 2, 3))], ids=str)
def test_the_recall_holds_while_all_is_replaced(sources, rng, monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 2000)
    rows = curved(rng, 6000)
    with built(rows) as index:
        for source in sources:
            queries = curved(rng, QUERIES, source=source)
            for write, keys in enumerate(np.split(rng.permutation(len(rows)), 20)):
                rows[keys] = curved(rng, len(keys), source=source)
                index.add(rows[keys], keys)
                if write % 4 == 3:
                    assert delivered(index, queries, rows) >= 0.94
            assert index.info()["graph"]
            index.check()


@pytest.mark.parametrize("by", ["writes", "optimize"])
def test_an_index_without_a_graph_gains_one(by, rng, monkeypatch):
    rows, queries = curved(rng, 8000), curved(rng, QUERIES)
    with built(rows) as index:
        assert "graph" not in index.info()
        favour_graphs(monkeypatch)
        monkeypatch.setitem(connection._THRESHOLDS, "graph_from", 8001)
        monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 2000)
        path, jobs = index.info()["path"], set()
        with nearhash.open(path) as writer:
            for _ in range(25 if by == "writes" else 1):
                rows = np.vstack([rows, curved(rng, 300)])
                writer.add(rows[-300:])
                jobs.update(writer._connection.reader().unfinished_jobs())
            if by == "optimize":
                writer.optimize()
        assert index.info()["graph"]
        assert ("graph" in jobs) == (by == "writes")
        assert delivered(index, queries, rows) >= 0.95
        index.check()


def overwrite(path, name, start):
    """Changes the `start` of the unfinished block of a column of the graph, and mends the sums."""
    state = Reader(path).state
    column = state["graph"][name]
    block = column["len"] // (131_008 // column["width"])
    key = b"".join(it.to_bytes(4, "big") for it in (column["id"], block, 0))
    with lmdb.open(str(path), max_dbs=5, lock=False) as env, env.begin(write=True) as txn:
        columns, meta = (env.open_db(it, txn=txn) for it in (b"columns", b"meta"))
        old = txn.get(key, db=columns)
        txn.put(key, new := start + old[len(start) :], db=columns)
        for piece in (old, new):
            column["sum"] ^= int.from_bytes(checksum(key, piece), "little")
        text = json.dumps(state).encode()
        txn.put(b"state", text + checksum(b"state", text), db=meta)


@pytest.mark.usefixtures("favoured")
@pytest.mark.parametrize(
    ("column", "message"),
    [("rows", "graph and its rows"), ("codes", "not that of its row"), ("edges", "leads astray")],
)
def test_check_sees_a_graph_that_disagrees_though_its_checksums_hold(column, message, path, rng):
    built(curved(rng, 3000), path=path).close()
    overwrite(path, column, b"\xfe" * 4)
    with nearhash.open(path) as index:
        with pytest.raises(nearhash.CorruptIndexError, match=message):
            index.check()
        index.optimize()
        index.check()
