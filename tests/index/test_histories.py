"""Random histories of writes against a dict and brute force."""

import itertools
import shutil
import tempfile

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import nearhash
from nearhash import families
from nearhash._index import connection
from nearhash.plan import textbook
from support import METRICS, distances, scattered, slow

SEEDS = st.integers(0, 2**32)
PAYLOADS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=4,
)


class Abandoned(Exception):
    pass


class Machine(RuleBasedStateMachine):
    def __init__(self, name, dim, key_type, options):
        super().__init__()
        self.name, self.dim, self.key_type = name, dim, key_type
        self.path = tempfile.mkdtemp()
        self.index = nearhash.create(self.path, **METRICS[name], seed=1, **options)
        #: Key to (item, payload), in the order of writing.
        self.model = {}
        self.ever_used = set()
        self.transaction = self.saved = None
        self.batches = itertools.count()

    def teardown(self):
        if self.transaction:
            self.roll_back()
        self.index.close()
        shutil.rmtree(self.path)

    def store(self, keys, items, payload=None):
        for key, item in zip(keys, items, strict=True):
            self.model.pop(key, None)
            self.model[key] = item, payload
        self.ever_used.update(keys)

    def new_items(self, seed, count):
        """Unlike all earlier ones, even for the same seed."""
        rng = np.random.default_rng([seed, next(self.batches)])
        return scattered(self.name, rng, count, self.dim)

    def some_keys(self, rng, count):
        return [self.key_type(key) for key in rng.choice(900, count, replace=False)]

    @rule(seed=SEEDS, count=st.sampled_from([0, 1, 2, 40, 100, 500]), payload=PAYLOADS)
    def add_or_replace(self, seed, count, payload):
        keys, items = (
            self.some_keys(np.random.default_rng(seed), count),
            self.new_items(seed, count),
        )
        assert self.index.add(items, keys, payloads=[payload] * count).tolist() == keys
        self.store(keys, items, payload)

    @precondition(lambda self: self.key_type is int)
    @rule(seed=SEEDS, count=st.integers(1, 50))
    def add_under_new_keys(self, seed, count):
        items = self.new_items(seed, count)
        keys = self.index.add(items).tolist()
        assert self.ever_used.isdisjoint(keys)
        self.store(keys, items)

    @rule(seed=SEEDS, count=st.sampled_from([1, 30, 900]))
    def remove(self, seed, count):
        keys = self.some_keys(np.random.default_rng(seed), count)
        assert self.index.remove(keys) == sum(self.model.pop(key, None) is not None for key in keys)

    @rule()
    def refuse_a_batch(self):
        items = scattered(self.name, np.random.default_rng(0), 3, self.dim)
        with pytest.raises(nearhash.InputError, match="twice"):
            self.index.add(items, [self.key_type(key) for key in (1, 2, 1)])

    @rule()
    def optimize(self):
        self.index.optimize()
        assert self.index.info()["removed"] == 0

    @precondition(lambda self: not self.transaction)
    @rule()
    def reopen(self):
        self.index.close()
        self.index = nearhash.open(self.path)

    @precondition(lambda self: not self.transaction)
    @rule()
    def begin(self):
        self.transaction, self.saved = (
            self.index.transaction(),
            (dict(self.model), set(self.ever_used)),
        )
        self.transaction.__enter__()

    @precondition(lambda self: self.transaction)
    @rule()
    def commit(self):
        self.transaction.__exit__(None, None, None)
        self.transaction = None

    @precondition(lambda self: self.transaction)
    @rule()
    def roll_back(self):
        assert not self.transaction.__exit__(Abandoned, Abandoned(), None)
        self.transaction, (self.model, self.ever_used) = None, self.saved

    @invariant()
    def agrees_with_the_model(self):
        index, keys = self.index, list(self.model)
        assert len(index) == len(keys)
        assert index.keys().tolist() == keys
        assert all(
            (key in index) == (key in self.model) for key in map(self.key_type, range(0, 900, 37))
        )
        if not self.transaction:
            index.check()
        if not keys:
            return
        items = [item for item, _ in self.model.values()]
        for key in keys[::29]:
            assert index.payload(key) == self.model[key][1]
            assert self.name == "jaccard" or (index.get(key) == self.model[key][0]).all()
        # An item has its own hashes, and a sketch is most exact along its own residual, so the
        # buckets must give back every one.
        assert index.within(items, radius=0).keys.tolist() == keys
        truth = dict(zip(keys, distances(self.name, items[-1], items), strict=True))
        assert index.search(items[-1], recall=1).distances == pytest.approx(
            sorted(truth.values())[:10]
        )
        hits = index.search(items[-1])
        assert len(set(hits.keys)) == min(10, len(keys))
        assert hits.distances == pytest.approx([truth[key] for key in hits.keys])


@pytest.mark.parametrize("largest_step", [40, slow(10**6)])
@pytest.mark.parametrize(
    ("name", "dim", "key_type", "options"),
    [
        slow("l2", 8, int, {"plan": textbook(families.Gaussian(8, 4), 500, 0.5, 4)}),
        ("hamming", 9, str, {"plan": textbook(families.BitSampling(72), 500, 4, 4)}),
        ("jaccard", 30, str, {"plan": textbook(families.MinHash(), 500, 0.1, 4)}),
        slow("l1", 700, int, {"radius": 50, "method": "tables"}),
        ("linf", 5, str, {"recall": 1}),
        ("l2", 40, str, {"method": "cells"}),
        ("hamming", 9, int, {"method": "cells"}),
    ],
    ids=["l2", "hamming", "jaccard", "l1-fitted", "linf-scan", "l2-cells", "hamming-cells"],
)
def test_histories(name, dim, key_type, options, largest_step, monkeypatch):
    """With small steps, most states have a job of upkeep half done."""
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", largest_step)
    run_state_machine_as_test(
        lambda: Machine(name, dim, key_type, options),
        settings=settings(max_examples=12, stateful_step_count=25),
    )
