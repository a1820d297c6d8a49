"""Each construction without false negatives for ℓ2, by radius: where is it worth using?"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import faiss
import numpy as np

import exact
import measure
import truth
from corpora import Vectors
from nearhash import plan

#: Fast queries multiply the postings by hundreds, so all constructions get this part of the rows.
_ROWS = 100_000
_QUERIES = 40
#: As shares of the median distance to the 10th neighbour in the whole set.
_SHARES = (1024, 64, 16, 4)
_EXPLICIT: dict[str, tuple[Callable[..., plan.Plan], dict[str, Any]]] = {
    "Rademacher, k 16": (plan.projections, {"family": "rademacher", "k": 16}),
    "cube, k 16": (plan.projections, {"family": "cube", "k": 16}),
    "sphere, k 16": (plan.projections, {"k": 16}),
    "sphere, k 4, fast query": (plan.projections, {"k": 4, "fast": "query"}),
    "blocks of 16, 16 functions": (plan.blocks, {"k": 16, "functions": 16}),
    "product of 2, blocks of 32, 8 functions": (plan.blocks, {"k": 32, "rotations": 2}),
    "quantised, c 3, k 12": (plan.quantized, {"c": 3, "k": 12}),
    "quantised, c 9, k 3, fast query": (plan.quantized, {"c": 9, "k": 3, "fast": "query"}),
}


def by_radius(whole: Vectors) -> None:
    data = dataclasses.replace(whole, rows=whole.rows[:_ROWS])
    flat, median = truth.flat_index("l2", data.rows), float(np.median(truth.kth_distances(whole)))
    faiss.omp_set_num_threads(1)
    for share in _SHARES:
        _at_radius(data, flat, median / share, f"r/{share}")


def _at_radius(data: Vectors, flat: Any, radius: float, title: str) -> None:
    queries = exact.near_queries(data, radius, _QUERIES)
    expected = exact.true_neighbours(data, flat, queries, radius)
    shape = {"dim": data.rows.shape[1], "radius": radius, "n": _ROWS}

    def row(name: str, **options: Any) -> dict[str, object]:
        with exact.built(data, radius=radius, recall=1, **options) as (index, cost):
            rates = measure.rates(
                {
                    "ours": (lambda: [index.within(it) for it in queries], _QUERIES),
                    "scan": (
                        lambda: [flat.range_search(it[None], radius**2) for it in queries],
                        _QUERIES,
                    ),
                }
            )
            return {
                "construction": name,
                **exact.checked(index, queries, expected),
                "bytes a row": index.info()["bucket_bytes"] / _ROWS,
                "queries/s": rates["ours"],
                "over faiss's scan": rates["ours"] / rates["scan"],
                "build, s": cost["build, s"],
                "plan": str(index.plan).splitlines()[0],
            }

    rows = [row(name, plan=make("l2", **shape, **it)) for name, (make, it) in _EXPLICIT.items()]
    rows += [row("the planner's grid", method="covering"), row("cells", method="cells")]
    measure.table(f"{data.name}, {_ROWS:,} rows: exact within {title} = {radius:.3g}", rows)
