"""One object of each kind that can be pickled, and what can be seen of it.

Run as a script with a new name, it adds a file of their pickles to `stored/pickles/`. The files
that are there stay as they are: they stand for the pickles that users have.
"""

import copyreg
import json
import lzma
import pickle
import sys
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np

import nearhash
import nearhash.dask
from nearhash import cascades, curves, families, plan, reduce, sklearn

STORED = Path(__file__).parent / "stored" / "pickles"
#: In a stored pickle, this stands for the folder of the index and of the shards.
FOLDER = b"/folder"
POINTS = np.random.RandomState(1).rand(300, 8).astype(np.float32)
CODES = np.packbits(POINTS.repeat(8, axis=1) > np.linspace(0.1, 0.9, 64), axis=1)
TEXTS = [f"text {row % 7} of {row % 5} and {row}" for row in range(300)]
LABELS = np.arange(300) % 3
FEW = POINTS[:3]


def fill(folder):
    """Writes the index and the shards that some of the pickles name."""
    with nearhash.create(folder / "index", "l2", method="cells", seed=1) as index:
        index.add(POINTS)
        index.optimize()
    nearhash.dask.build(da.from_array(POINTS, 150), folder / "shards", "l2").close()
    manifest = folder / "shards" / "shards.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"id": "the same"}))


def _hits(answers):
    return [[list(hits), hits.guarantee] for hits in answers]


def _searched(index):
    return [hits.keys for hits in index.search(FEW, 3, recall=1)]


def _under(metric, items, **options):
    """Uses a plan."""

    def see(given):
        with nearhash.create(None, metric, plan=given, seed=1, **options) as index:
            index.add(items)
            assert index.plan == given
            found = [hits.distances for hits in index.search(items[:3], 3, recall=1)]
        names = ["method", "tables", "radius", "recall", "buckets", "bits", "k", "L", "rho"]
        rungs = [[it.depth, it.window, it.slack] for it in getattr(given, "ladder", ())]
        return [found, rungs, [getattr(given, name, None) for name in names], bool(str(given))]

    return see


def _plan_of(metric, items, **options):
    with nearhash.create(None, metric, seed=1, **options) as index:
        index.add(items)
        index.optimize()
        return index.plan


def _cut_by(shingles):
    return [repr(shingles), nearhash.digests.simhash(TEXTS[0], shingles=shingles)]


def _graph():
    return cascades.Graph.from_edges([1, 1, 2], [2, 3, 4])


def _on_index(call):
    def make(folder):
        with nearhash.open(folder / "index") as index:
            return call(index)

    return make


def _hashed(family, items=FEW):
    return lambda _: family, lambda it: [type(it).__name__, it.hash(items)]


def _fitted(estimator, use):
    return lambda _: estimator.fit(POINTS, LABELS), use


#: How to make each object from the folder, and how to look at it.
CASES = {
    "index": (lambda folder: nearhash.open(folder / "index", readonly=True), _searched),
    "shards": (lambda folder: nearhash.dask.open(folder / "shards"), _searched),
    "neighbors": (_on_index(lambda it: it.search(FEW[0], 3, recall=1)), lambda it: _hits([it])),
    "batch": (_on_index(lambda it: it.search(FEW, 3, recall=1)), _hits),
    "pairs": (_on_index(lambda it: it.pairs(radius=0.4, recall=1)), list),
    "clusters": (_on_index(lambda it: it.clusters(radius=0.4, recall=1)), list),
    "additions": (_on_index(lambda it: it.add_new(FEW, radius=0)), vars),
    "evaluation": (_on_index(lambda it: it.evaluate(FEW)), str),
    "error": (lambda _: nearhash.InputError("why"), repr),
    "words": (lambda _: nearhash.words(2, normalize=False), _cut_by),
    "chars": (lambda _: nearhash.chars(3), _cut_by),
    "scan": (lambda _: plan.fit(FEW, "l2"), _under("l2", POINTS)),
    "tables": (lambda _: plan.fit(POINTS, "l2", n=10**6, radius=0.05), _under("l2", POINTS)),
    "textbook": (
        lambda _: plan.textbook(families.MinHash(), 50, 0.3, 3),
        _under("jaccard", TEXTS),
    ),
    "rung": (lambda _: plan.textbook(families.MinHash(), 50, 0.3, 3).ladder[0], repr),
    "cells": (lambda _: _plan_of("l2", POINTS, method="cells"), _under("l2", POINTS)),
    "blocks": (lambda _: plan.blocks("l2", dim=8, radius=1, n=300, k=4), _under("l2", POINTS)),
    "masks": (
        lambda _: _plan_of("hamming", CODES, method="covering", radius=3),
        _under("hamming", CODES),
    ),
    "bit_sampling": _hashed(families.BitSampling(64, count=4, seed=1), CODES[:3]),
    "hyperplanes": _hashed(families.Hyperplanes(8, count=4, seed=1)),
    "stable": _hashed(families.Stable(8, 1, 1.5, count=4, seed=1)),
    "gaussian": _hashed(families.Gaussian(8, 1, count=4, seed=1)),
    "grid": _hashed(families.Grid(8, 0.2, count=4, seed=1)),
    "unary": _hashed(families.Unary(8, 255, count=4, seed=1), CODES[:3].astype(float)),
    "thresholds": _hashed(families.Thresholds(8, count=4, seed=1)),
    "minhash": _hashed(families.MinHash(count=4, seed=1, shingles=nearhash.chars(3)), TEXTS[:3]),
    "amplified": _hashed(families.Or(families.And(families.Hyperplanes(8, seed=1), 3), 2)),
    "rademacher": _hashed(families.Rademacher(8, 0.1, count=4, seed=1)),
    "cube": _hashed(families.Cube(8, 0.1, count=4, seed=1)),
    "sphere": _hashed(families.Sphere(8, 0.1, count=4, seed=1)),
    "kmeans": (
        lambda _: families.KMeans([[0, 0], [0, 1], [9, 9], [9, 8]], 2, seed=1),
        lambda it: it.collides([1, 1], [[2, 0], [8, 8]]),
    ),
    "map": (lambda _: reduce.gaussian(8, 4, seed=1), lambda it: it.transform(FEW)),
    "distortion": (lambda _: reduce.signs(8, 4, seed=1).distortion(FEW), str),
    "curve": (lambda _: curves.Hilbert(8, 4, bounds=(0, 1)), lambda it: it.encode(FEW)),
    "classifier": _fitted(sklearn.KNeighborsClassifier(recall=1), lambda it: it.predict_proba(FEW)),
    "regressor": _fitted(sklearn.KNeighborsRegressor(recall=1), lambda it: it.predict(FEW)),
    "transformer": _fitted(
        sklearn.KNeighborsTransformer(metric="cosine", recall=1),
        lambda it: it.transform(FEW).indices,
    ),
    "radius_transformer": _fitted(
        sklearn.RadiusNeighborsTransformer(radius=0.5, recall=1),
        lambda it: it.transform(FEW).indices,
    ),
    "graph": (lambda _: _graph(), lambda it: it.edges()),
    "model": (lambda _: cascades.MultiSource(0.5, 2, per_edge=True), repr),
    "neighborhood": (lambda _: cascades.tree_neighborhood(_graph(), cascades.SIR(1), 1, 1), list),
    "events": (
        lambda _: cascades.Events([0, 1], [1, 2], [None, 1], [7, 7]),
        lambda it: it.sizes(warmup=0),
    ),
}


def seen(name, value):
    """As JSON values, with numbers rounded as other processors may round them."""
    text = json.dumps(CASES[name][1](value), default=lambda it: it.tolist())
    return json.loads(text, parse_float=lambda number: round(float(number), 4))


def stored(release, folder):
    """The pickles of a release by name, and what was seen of their objects."""
    found = json.loads(lzma.decompress((STORED / f"{release}.json.xz").read_bytes()))
    return {
        name: (it["pickle"].encode("latin-1").replace(FOLDER, bytes(folder)), it["seen"])
        for name, it in found.items()
    }


def main(release):
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        fill(folder := Path(scratch))
        # Python would pickle a path part by part.
        copyreg.pickle(type(folder), lambda path: (type(path), (str(path),)))
        for name, (make, _) in CASES.items():
            # Protocol 0 has no lengths, so a path can be replaced in it.
            data = pickle.dumps(value := make(folder), 0 if name in ("index", "shards") else 4)
            data = data.replace(bytes(folder), FOLDER)
            found[name] = {"pickle": data.decode("latin-1"), "seen": seen(name, value)}
    STORED.mkdir(exist_ok=True)
    with (STORED / f"{release}.json.xz").open("xb") as file:
        file.write(lzma.compress(json.dumps(found).encode()))


if __name__ == "__main__":
    main(sys.argv[1])
