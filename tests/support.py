"""Independent answers, and data, for the tests."""

import dataclasses
import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from nearhash._index import connection
from nearhash.plan._cells import graph
from nearhash.plan._covering.plan import Covering, CoveringSpec

#: The arguments of `create` for each kind of distance.
METRICS = {
    "l2": {"metric": "l2"},
    "l1": {"metric": "l1"},
    "l1.5": {"metric": "lp", "p": 1.5},
    "l3": {"metric": "lp", "p": 3},
    "linf": {"metric": "linf"},
    "cosine": {"metric": "cosine"},
    "dot": {"metric": "dot"},
    "hamming": {"metric": "hamming"},
    "jaccard": {"metric": "jaccard"},
}
#: Those that have a hash family.
HASHED = ["l2", "l1", "l1.5", "cosine", "hamming", "jaccard"]
#: Each metric with each method that serves it.
METHODS = [(name, "tables") for name in HASHED] + [(name, "cells") for name in list(METRICS)[:-1]]
#: How often a statistical check may fail on correct code, were its seeds drawn afresh.
SIGNIFICANCE = 1e-5


def slow(*values, unless=False):
    """A case for `parametrize` that is left to `make soak`, while others like it run in CI."""
    return pytest.param(*values, marks=() if unless else pytest.mark.repeat)


def distances(name, query, items):
    """Brute force, by SciPy and by Python's sets."""
    if len(items) == 0:
        return np.empty(0)
    if name == "jaccard":
        return np.array([len(query ^ item) / max(1, len(query | item)) for item in items])
    if name == "hamming":
        return np.unpackbits(np.asarray(items) ^ query, axis=1).sum(axis=1).astype(float)
    query, items = np.asarray([query], float), np.asarray(items, float)
    if name == "dot":
        return -(items @ query[0])
    if name in ("cosine", "linf"):
        return cdist(query, items, {"linf": "chebyshev"}.get(name, name))[0]
    return cdist(query, items, "minkowski", p=float(name[1:]))[0]


def scattered(name, rng, count, dim=24):
    """Unrelated items. Codes have 8·dim bits and sets about dim tokens."""
    if name == "jaccard":
        return [set(row) for row in rng.integers(0, 10**6, (count, dim)).tolist()]
    if name == "hamming":
        return rng.integers(0, 256, (count, dim), dtype=np.uint8)
    return rng.standard_normal((count, dim)).astype(np.float32)


def moved(name, rng, item, distance):
    """An item at `distance` from `item` in a random direction, or as near below it as there is."""
    if name == "jaccard":
        replaced = int(len(item) * distance / (2 - distance) + 1e-9)
        kept = rng.permutation(sorted(item))[replaced:].tolist()
        return set(kept + rng.integers(10**6, 2**62, replaced).tolist())
    if name == "hamming":
        return item ^ np.packbits(rng.permutation(8 * len(item)) < int(distance))
    step, distance = rng.standard_normal(len(item)), distance * (1 - 1e-5)
    if name == "cosine":
        unit = item / np.linalg.norm(item.astype(float))
        step -= (step @ unit) * unit
        sine = np.sqrt(1 - (1 - distance) ** 2)
        return ((1 - distance) * unit + sine * step / np.linalg.norm(step)).astype(np.float32)
    order = np.inf if name == "linf" else float(name[1:])
    return (item + distance * step / np.linalg.norm(step, order)).astype(np.float32)


def clustered(name, rng, count, dim=24):
    """Items in groups of about twenty, at many distances from their group's first."""
    centres = scattered(name, rng, count // 20 + 1, dim)
    spread = {"jaccard": 0.6, "hamming": 1.5 * dim, "cosine": 0.2, "l1": 8}.get(name, 2)
    chosen, gaps = rng.integers(0, len(centres), count), spread * rng.random((count, 1))
    if name == "jaccard":
        return [moved(name, rng, centres[at], gaps[row, 0]) for row, at in enumerate(chosen)]
    if name == "hamming":
        return centres[chosen] ^ np.packbits(8 * dim * rng.random((count, 8 * dim)) < gaps, axis=1)
    steps = rng.standard_normal((count, dim))
    if name == "cosine":
        gaps = np.sqrt(2 * gaps * dim)
    order = {"linf": np.inf, "cosine": 2, "dot": 2}.get(name) or float(name[1:])
    steps *= gaps / np.linalg.norm(steps, order, axis=1, keepdims=True)
    return (centres[chosen] + steps).astype(np.float32)


def masks(dim, radius, parts, strength):
    """Covering masks of a given shape, which no query gives up on."""
    tables = parts * (2 ** (strength + 1) - 1)
    cover = {"name": "masks", "parts": parts, "strength": strength}
    fields = {"distance": "hamming", "dim": dim, "rows": 1, "tail": 0, "costs": None, "title": ""}
    fields |= {"radius": radius, "tables": tables, "postings": tables, "cover": cover}
    return Covering(CoveringSpec.decode(fields))


def changed(plan, **fields):
    """`plan` with other values in some of its stored fields."""
    return type(plan)(dataclasses.replace(plan._spec, **fields))


def favour_graphs(monkeypatch):
    """Gives a graph to cells of any size, and has it serve however long its walks are."""
    monkeypatch.setitem(connection._THRESHOLDS, "graph_from", 1)
    monkeypatch.setattr(graph, "prices", lambda *_: graph.Prices(0, 1e-3, 1e-2))
    monkeypatch.setattr(graph, "_GIVEN_UP", 0)
    monkeypatch.setattr(graph, "_FLAT", 1)


def assert_rate_at_least(successes, trials, rate):
    test = stats.binomtest(int(successes), trials, rate, alternative="less")
    assert test.pvalue > SIGNIFICANCE, f"{successes} of {trials} is below the rate {rate}"


def assert_rate(successes, trials, rate):
    test = stats.binomtest(int(successes), trials, rate)
    assert test.pvalue > SIGNIFICANCE, f"{successes} of {trials} is not the rate {rate}"


def in_another_process(code, *arguments, prefix=(), **environment):
    """Runs `code` with `nearhash` and `sys` imported, and returns the JSON that it prints."""
    script = "import json, sys, nearhash\n" + textwrap.dedent(code)
    return _output([*prefix, sys.executable, "-c", script, *map(str, arguments)], environment)


def run_script(name, *arguments):
    """Runs a script of this folder, and returns the JSON that it prints."""
    return _output([sys.executable, Path(__file__).parent / name, *map(str, arguments)], {})


def _output(command, environment):
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, timeout=240)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout or "null")
