"""Adds a small index of each method and kind of item, in the present format, to this folder.

Run it for each new format version and each new case. Files that exist stay as they are: they stand
for the indexes that users have.
"""

import json
import lzma
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import nearhash
from nearhash import digests, families, plan
from nearhash._index import connection

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from support import changed, clustered, favour_graphs, masks  # noqa: E402
from weighted import small_plan, zipfian  # noqa: E402

COUNT = 400
rng = np.random.default_rng(1)
vectors, codes = clustered("l2", rng, COUNT, dim=8), clustered("hamming", rng, COUNT, dim=8)
words = rng.integers(0, 999, (COUNT // 4, 24)).repeat(4, axis=0)
words[np.arange(COUNT), rng.integers(0, 24, COUNT)] += 1000
texts = [" ".join(f"w{word}" for word in row) for row in words]
tlshs = [digests.tlsh(text) for text in texts]
spelt = [text[:40].replace("w1", "É").replace("w2", "语") for text in texts]
towns = vectors + 500 * rng.integers(0, 2, (COUNT, 1))
wide = clustered("l2", rng, COUNT, dim=64)
vectors_of_tokens = [it for it in zipfian("dot", rng, 2 * COUNT, signed=True) if len(it) > 5]
weights = [{f"t{token}": it[token] for token in it} for it in vectors_of_tokens[:COUNT]]
favour_graphs(pytest.MonkeyPatch())
# So that the later adds split buckets.
connection._THRESHOLDS["split_from"] = 1
grid = {"dim": 8, "radius": 1, "n": COUNT}
CASES = {
    "scan-linf": ("linf", vectors, {"radius": 1, "recall": 1}),
    "tables-l2": ("l2", vectors, {"plan": plan.textbook(families.Gaussian(8, 4), 99, 1, 6)}),
    "tables-l1": ("l1", vectors, {"plan": plan.textbook(families.Grid(8, 2), 20, 1, 8)}),
    "tables-cosine": (
        "cosine",
        vectors,
        {"plan": plan.fit(vectors, "cosine", n=10**5, radius=0.01)},
    ),
    "tables-hamming": (
        "hamming",
        codes,
        {"plan": plan.textbook(families.BitSampling(64), 99, 4, 6)},
    ),
    "tables-jaccard": ("jaccard", texts, {"plan": plan.textbook(families.MinHash(), 50, 0.3, 3)}),
    "cells-l2": ("l2", vectors, {"method": "cells", "radius": 1, "recall": 1}),
    "cells-tight": ("l2", towns, {"method": "cells", "radius": 1, "recall": 1}),
    "cells-fast": ("dot", wide, {"method": "cells"}),
    "cells-float16": ("l2", vectors, {"method": "cells", "radius": 1, "dtype": "float16"}),
    "scan-int8": ("l1", np.round(vectors * 9), {"radius": 9, "recall": 1, "dtype": "int8"}),
    "cells-dot": ("dot", vectors, {"method": "cells", "recall": 1}),
    "cells-unfinished": ("l2", vectors, {"method": "cells", "radius": 1, "recall": 1}),
    "cells-graph": ("l2", vectors, {"method": "cells", "radius": 1, "recall": 0.9}),
    "cells-hamming": ("hamming", codes, {"method": "cells", "radius": 6, "recall": 1}),
    "covering-l2": ("l2", vectors, {"plan": plan.blocks("l2", **grid, k=4, functions=4)}),
    "covering-l1": ("l1", vectors, {"plan": plan.projections("l1", **grid, k=2, fast="query")}),
    "covering-hamming": ("hamming", codes, {"plan": masks(64, 5, 3, 1)}),
    "covering-jaccard": ("jaccard", texts, {"method": "covering", "radius": 0.5}),
    "covering-tlsh": ("tlsh", tlshs, {"method": "covering", "radius": 20}),
    "covering-edit": ("edit", spelt, {"method": "covering", "radius": 2, "ignore_case": True}),
    "inverted-tanimoto": ("tanimoto", codes, {"plan": small_plan(1000), "radius": 0.2}),
    "inverted-overlap": ("overlap", texts, {"plan": small_plan(3000), "radius": 0.4}),
    "inverted-cosine": ("cosine", weights, {"plan": small_plan(3000), "radius": 0.4}),
}


def leave_unfinished(jobs, path, items):
    connection._THRESHOLDS["largest_step"] = 20
    with nearhash.open(path) as index:
        for _ in range(20):
            index.remove(index.add(items[:300] + 1, range(1000, 1300), payloads=[{"row": 0}] * 300))
            if jobs <= set(index._connection.reader().unfinished_jobs()):
                break
        else:
            raise AssertionError("the jobs were never unfinished at once")
    del connection._THRESHOLDS["largest_step"]


def make(name, metric, items, options, folder):
    keys = [f"é{row}" for row in range(COUNT)] if isinstance(items, list) else list(range(COUNT))
    if options.get("method") == "covering" or name == "cells-graph":
        with nearhash.create(None, metric, **options) as index:
            index.add(items)
            index.optimize()
            if name == "cells-graph":
                options = options | {"plan": changed(index.plan, graph_lines=1, tail=8)}
            else:
                options = options | {"plan": changed(index.plan, costs=None, tail=32)}
    with nearhash.create(folder / name, metric, seed=1, **options) as index:
        index.add(items[:360], keys[:360], payloads=[{"row": row} for row in range(360)])
        index.optimize()
        if name in ("cells-l2", "cells-fast"):
            index.calibrate(items[:40])
        if name == "cells-unfinished":
            leave_unfinished({"plan", "merge", "pack"}, folder / name, items)
        if name == "cells-graph":
            index.calibrate(items)
            leave_unfinished({"graph"}, folder / name, items)
        index.add(items[360:395], keys[360:395])
        index.add(items[395:], keys[395:])
        index.remove(keys[7::50])
        assert index.plan.method == name.partition("-")[0]
        index.backup(folder / "copies" / name)
        queries = items[::80]
        asked = index.search(queries, 3) if metric == "dot" else index.within(queries)
        return {
            "metric": metric,
            "keys": index.keys().tolist(),
            "queries": queries if isinstance(queries, list) else queries.tolist(),
            "nearest": [list(hits) for hits in index.search(queries, 3, recall=1)],
            "matches": [hits.keys.tolist() for hits in asked],
        }


with tempfile.TemporaryDirectory() as scratch:
    target = HERE / f"format-{nearhash._core.FORMAT_VERSION}"
    target.mkdir(exist_ok=True)
    for name, case in CASES.items():
        if (target / f"{name}.json").exists():
            continue
        (target / f"{name}.json").write_text(json.dumps(make(name, *case, Path(scratch))) + "\n")
        data = Path(scratch, "copies", name, "data.mdb").read_bytes()
        (target / f"{name}.mdb.xz").write_bytes(lzma.compress(data))
