"""Upkeep goes in steps, and between any two the index is as good as ever."""

import collections

import numpy as np
import pytest

import nearhash
from nearhash._index import connection
from samples import SAMPLES, unpack
from support import METRICS, assert_rate_at_least, distances, favour_graphs, masks, scattered, slow
from weighted import small_plan

JOBS = {"plan", "merge", "pack", "terms"}
WRITE = 300


def unfinished(index):
    return set(index._connection.reader().unfinished_jobs())


class Model:
    """An index, and beside it a dict of what it should hold."""

    def __init__(self, index, name, dim, key_type, rng):
        self.index, self.name, self.dim, self.key_type, self.rng = index, name, dim, key_type, rng
        self.held, self.added = {}, 0

    def some(self, count):
        keys = list(self.held)
        return [keys[at] for at in self.rng.permutation(len(keys))[:count]]

    def add(self, keys=None):
        if keys is None:
            keys = [self.key_type(key) for key in range(self.added, self.added + WRITE)]
            self.added += WRITE
        items = scattered(self.name, self.rng, len(keys), self.dim)
        # Some writes leave a gap in the payloads.
        labels = self.rng.integers(0, 9, len(keys)).tolist() if self.rng.random() < 0.8 else None
        self.index.add(items, keys, payloads=labels and [{"label": it} for it in labels])
        for at, key in enumerate(keys):
            self.held.pop(key, None)
            self.held[key] = items[at], labels and labels[at]

    def remove(self, keys):
        assert self.index.remove(keys) == len(keys)
        for key in keys:
            del self.held[key]

    def relabel(self, keys):
        labels = self.rng.integers(0, 9, len(keys)).tolist()
        self.index.set_payloads(keys, [{"label": it} for it in labels])
        for key, label in zip(keys, labels, strict=True):
            self.held[key] = self.held[key][0], label

    def life(self):
        """Growth, a window, replacements and heavy removal. Yields after each write."""
        for _ in range(16):
            yield self.add()
        for _ in range(10):
            yield self.add()
            yield self.remove(list(self.held)[:WRITE])
        for _ in range(8):
            yield self.add(self.some(WRITE))
            yield self.relabel(self.some(WRITE))
        # These pay for the rest of any new plan, which would put off the other jobs.
        for _ in range(20):
            yield self.relabel(self.some(WRITE))
        while len(self.held) > WRITE:
            yield self.remove(self.some(WRITE))

    def compare(self, index):
        keys, items = list(self.held), [item for item, _ in self.held.values()]
        assert index.keys().tolist() == keys
        low = [key for key, (_, label) in self.held.items() if label is not None and label < 4]
        assert index.keys(where={"label": {"$lt": 4}}).tolist() == low
        assert index.within(items[::23], radius=0).keys.tolist() == keys[::23]
        truth = np.sort(distances(self.name, items[-1], items))[:10]
        assert index.search(items[-1], recall=1).distances == pytest.approx(truth)


@pytest.mark.parametrize(
    ("name", "dim", "key_type", "options"),
    [
        ("l2", 64, int, {"method": "cells"}),
        ("cosine", 32, str, {}),
        ("hamming", 8, str, {"plan": masks(64, 2, 3, 0)}),
        ("jaccard", 12, int, {"method": "covering", "radius": 0.2}),
        slow("l1", 64, str, {"method": "tables", "radius": 5}),
        slow("cosine", 64, int, {"method": "cells", "recall": 1}),
    ],
    ids=["cells", "graph", "masks", "prefixes", "tables", "exact-cells"],
)
def test_every_state_between_two_steps_is_whole(
    name, dim, key_type, options, rng, tmp_path, monkeypatch
):
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 450)
    if has_graph := not options:
        favour_graphs(monkeypatch)
    seen = collections.Counter()
    with nearhash.create(tmp_path / "index", **METRICS[name], seed=1, **options) as index:
        model = Model(index, name, dim, key_type, rng)
        model.add()
        index.optimize()
        for write, _ in enumerate(model.life()):
            model.compare(index)
            seen.update(jobs := unfinished(index))
            if any(seen[job] <= 2 for job in jobs):
                index.backup(tmp_path / str(write))
                with nearhash.open(tmp_path / str(write)) as copy:
                    copy.check()
                    assert unfinished(copy) == jobs
                    model.compare(copy)
    assert set(seen) == JOBS | ({"graph"} if has_graph else set())


def test_inverted_lists_are_merged_in_steps(rng, monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 450)
    sets, seen = scattered("jaccard", rng, 6000, 12), set()
    with nearhash.create(None, "overlap", plan=small_plan(3000), radius=0.1) as index:
        index.add(sets)
        index.optimize()
        for start in range(0, 3000, WRITE):
            index.remove(range(2 * start, 2 * (start + WRITE), 2))
            seen |= unfinished(index)
            assert index.within(sets[1::50]).keys.tolist() == list(range(1, 6000, 50))
            index.check()
    assert "merge" in seen


def test_the_recall_holds_while_one_source_replaces_another(rng, monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 4000)

    def source(seed, rank, count):
        axes = np.random.default_rng(seed).standard_normal((rank, 64))
        return (rng.standard_normal((count, rank)) @ axes).astype(np.float32)

    rows, plans, steps = source(1, 6, 12_000), set(), 0
    with nearhash.create(None, "l2", seed=1) as index:
        index.add(rows)
        for start in range(0, len(rows), 400):
            rows[start : start + 400] = source(2, 14, 400)
            index.add(rows[start : start + 400], range(start, start + 400))
            plans.add(index._connection.reader().counts().planned)
            steps += "plan" in unfinished(index)
            queries = source(2, 14, 40)
            kth = [np.partition(distances("l2", query, rows), 9)[9] for query in queries]
            found = index.search(queries).to_dense()[1] <= np.array(kth)[:, None] * (1 + 1e-6)
            assert_rate_at_least(found.sum(), found.size, 0.95)
    assert len(plans) > 1
    assert steps > len(plans)


def test_a_window_keeps_its_plan_and_its_size(path, rng):
    rows = (rng.standard_normal((40_000, 8)) @ rng.standard_normal((8, 64))).astype(np.float32)
    with nearhash.create(path, "l2", seed=1) as index:
        index.add(rows[:12_000])
        fresh = (path / "data.mdb").stat().st_size
        for start in range(12_000, len(rows), 400):
            index.add(rows[start : start + 400])
            index.remove(range(start - 12_000, start - 11_600))
        assert index._connection.reader().counts().planned == 12_000
        assert (path / "data.mdb").stat().st_size < 3 * fresh
        assert len(index.clusters(radius=0)) == 0


def test_replaced_items_leave_a_few_codes_without_a_plan(rng):
    with nearhash.create(None, "hamming", seed=1) as index:
        index.add(scattered("hamming", rng, 5000, 8))
        built_at_once = index.plan
        for _ in range(30):
            index.add(scattered("hamming", rng, 500, 8), rng.permutation(5000)[:500])
        assert index.plan == built_at_once
        assert index.info()["removed"] < 2500


def test_tables_are_fitted_again_before_all_rows_are_replaced(rng):
    """Sets that share half their tokens call for longer keys."""
    unrelated = scattered("jaccard", rng, 6000, 40)
    alike = [it | set(range(-40, 0)) for it in scattered("jaccard", rng, 2000, 40)]
    with nearhash.create(None, "jaccard", threshold=0.8, method="tables", seed=1) as index:
        index.add(unrelated)
        first = index.plan
        index.add(unrelated[:3000], range(3000))
        assert (index.plan, index._connection.reader().counts().planned) == (first, 6000)
        index.add(alike, range(2000))
        assert index.plan != first


def test_sparse_numbers_are_given_anew():
    """One old row would otherwise make every set of rows as long as all that ever passed."""
    codes = np.zeros((1 << 19, 1), np.uint8)
    with nearhash.create(None, "hamming", plan=masks(8, 0, 1, 0)) as index:
        index.add(codes[:1] + 1)
        for _ in range(4):
            index.remove(index.add(codes))
        assert index._connection.reader().counts().planned == 1
        assert index.within(codes[0] + 1).keys.tolist() == [0]


@pytest.mark.parametrize(
    "sample", [it for it in SAMPLES if it.parent.name == "format-3"], ids=lambda it: it.stem
)
def test_a_migration_keeps_the_plan(sample, path):
    keys = unpack(sample, path)["keys"]
    with nearhash.open(path) as index:
        before = index._connection.reader().counts()
        index.remove(keys[0])
        after = index._connection.reader().counts()
    assert (after.planned, after.removed) == (before.planned, before.removed + 1)
