"""Kills writers at random moments: `python tests/kills.py COUNT [SEED]`.

After each kill the index must hold every acknowledged write, and the next one whole or not at all.
It prints how many kills hit each kind of write, and how many left each job of upkeep unfinished.
"""

import collections
import contextlib
import itertools
import json
import os
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np
import pytest

import nearhash
from nearhash._index import connection
from support import favour_graphs

KEYS = 3000
KINDS = ("add", "add one", "remove", "transaction", "set payloads", "optimize")
WITH_GRAPH = {"metric": "l2", "method": "cells"}
SETTINGS = [
    {"metric": "l2", "method": "cells", "recall": 1},
    WITH_GRAPH,
    {"metric": "l2", "method": "tables", "radius": 0.1},
    {"metric": "l1", "method": "covering", "radius": 0.1},
]


def items(keys, steps):
    """What is stored under `keys` by these `steps`."""
    seeds = (np.asarray(keys) * 7919 + steps)[:, None]
    return np.sin(seeds * np.linspace(0.1, 1, 48)).astype(np.float32)


def write_of(step):
    """The kind of write, the keys that it adds, and those that it then removes."""
    rng = np.random.default_rng(step)
    kind = str(rng.choice(KINDS, p=[0.35, 0.17, 0.15, 0.15, 0.1, 0.08]))
    sizes = {"add": (800, 0), "add one": (1, 0), "remove": (0, 500), "transaction": (200, 200)}
    return kind, *(rng.choice(KEYS, size, replace=False) for size in sizes.get(kind, (0, 0)))


def is_relabelled(keys, step):
    return (write_of(step)[0] == "set payloads") & ((keys + step) % (2 + step % 9) == 0)


def after(model, step):
    """`model` holds for each key the steps that last wrote its item and its payload, or −1."""
    _, added, removed = write_of(step)
    model = model.copy()
    model[added], model[removed] = step, -1
    model[(model[:, 0] >= 0) & is_relabelled(np.arange(KEYS), step), 1] = step
    return model


def write_for_ever(path, first, pipe):
    index = nearhash.open(path)
    for step in itertools.count(first):
        kind, added, removed = write_of(step)
        with index.transaction() if kind == "transaction" else contextlib.nullcontext():
            if len(added):
                index.add(
                    items(added, step),
                    added,
                    payloads=[{"item": step, "payload": step}] * len(added),
                )
            if len(keys := (keys := index.keys())[is_relabelled(keys, step)]):
                index.set_payloads(keys, [it | {"payload": step} for it in index.payload(keys)])
            if len(removed):
                index.remove(removed)
            if kind == "optimize":
                index.optimize()
        os.write(pipe, b".")


def kill_a_writer(path, first, delay):
    """Returns the first step that was not acknowledged."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            write_for_ever(path, first, writing)
        finally:
            traceback.print_exc()
            os._exit(1)
    os.close(writing)
    time.sleep(delay)
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    with os.fdopen(reading, "rb") as pipe:
        return first + len(pipe.read())


def contents(index):
    """As a model."""
    index.check()
    found, keys = np.full((KEYS, 2), -1), index.keys()
    found[keys] = np.reshape([list(it.values()) for it in index.payload(keys)], (-1, 2))
    for step in np.unique(found[keys, 1])[-4:]:
        passing = index.keys(where={"payload": {"$gte": step}})
        assert np.array_equal(np.sort(passing), np.flatnonzero(found[:, 1] >= step))
        assert np.array_equal(
            np.sort(index.search(keywords=str(step), k=KEYS).keys),
            np.flatnonzero(found[:, 1] == step),
        )
    return found


def campaign(path, settings, count, rng, hits, unfinished):
    # An index that stays open keeps the dead writer's locks from being set up afresh.
    bystander = nearhash.create(path, **settings)
    bystander.index_keywords("payload")
    model, step = np.full((KEYS, 2), -1), int(rng.integers(10**4))
    mean_delay = 0.12
    if settings is WITH_GRAPH:
        # Its calibration outlasts most writers, so it begins with one, and they live longer.
        keys, model[:], mean_delay = np.arange(KEYS), 0, 0.3
        bystander.add(items(keys, 0), keys, payloads=[{"item": 0, "payload": 0}] * KEYS)
        bystander.optimize()
        assert bystander.info()["graph"]
    for kill in range(count):
        # Small steps leave the jobs of upkeep unfinished for many writes.
        connection._THRESHOLDS["largest_step"] = 10**6 if kill % 4 == 3 else 150
        if kill == count // 2:
            bystander.close()
        first, step = step, kill_a_writer(path, step, rng.exponential(mean_delay))
        for acknowledged in range(first, step):
            model = after(model, acknowledged)
        with nearhash.open(path) as index:
            seen, whole = contents(index), after(model, step)
            assert (seen == model).all() or (seen == whole).all()
            # A commit that its writer did not live to announce shows once the lock is recovered.
            assert index.remove(KEYS) == 0
            found = contents(index)
            assert (found == seen).all() or (found == whole).all()
            some = rng.permutation(index.keys())[:20]
            stored = items(some, found[some, 0])
            assert all((index.get(key) == it).all() for key, it in zip(some, stored, strict=True))
            unfinished.update(index._connection.reader().unfinished_jobs())
            answers = index.within(stored, radius=0)
            assert all(key in hits.keys for key, hits in zip(some, answers, strict=True))
        hits[write_of(step)[0]] += 1
        model, step = found, step + 1


if __name__ == "__main__":
    count, rng = int(sys.argv[1]), np.random.default_rng(int([*sys.argv, 0][2]))
    hits, unfinished = collections.Counter(), collections.Counter()
    favour_graphs(pytest.MonkeyPatch())
    with tempfile.TemporaryDirectory() as scratch:
        for number, settings in enumerate(SETTINGS):
            share = len(range(number, count, len(SETTINGS)))
            campaign(Path(scratch, str(number)), settings, share, rng, hits, unfinished)
    print(json.dumps({"hits": hits, "unfinished": unfinished}))
