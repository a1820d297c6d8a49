"""Random directed acyclic graphs, on which the sizes of cascades are known exactly."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._common import checks
from .._errors import InputError
from .._naming import public
from . import _samples
from ._graph import Graph
from ._models import probability

#: Up to these, positions among the pairs of nodes are exact in a float, and the edges fit memory.
_MOST_NODES, _MOST_EDGES = 10**8, 10**9


@public
def random_dag(n: int, p: float, *, seed: int | None = None) -> Graph:
    """The nodes 0 to `n` − 1, with an edge from each to each later one with probability `p`."""
    n, p = checks.integer("n", n, 1, _MOST_NODES), probability("p", p)
    rng, pairs = np.random.default_rng(checks.seed(seed)), n * (n - 1) // 2
    if p * pairs > _MOST_EDGES:
        raise InputError(f"n and p make {p * pairs:.2g} edges, and the limit is {_MOST_EDGES:,}")
    # Only the gaps between the pairs that have an edge are drawn.
    chunks = [np.array([-1.0])]
    while p > 0 and chunks[-1][-1] < pairs:
        with np.errstate(over="ignore"):
            gaps = np.floor(rng.standard_exponential(min(1 << 20, int(p * pairs) + 16)) / _rate(p))
            chunks.append(chunks[-1][-1] + np.cumsum(gaps + 1))
    positions = np.concatenate(chunks)[1:]
    positions = positions[positions < pairs].astype(np.int64)
    starts = np.concatenate([[0], np.cumsum(np.arange(n - 1, 0, -1))])
    sources = np.searchsorted(starts, positions, "right") - 1
    return Graph(np.arange(n), sources, sources + 1 + positions - starts[sources])


@public
def dag_sizes(
    n: int, p: float, alpha: float, *, origin: int | None = None, most: int | None = None
) -> NDArray[np.float64]:
    """At each position k, the probability that a cascade has the size k.

    That is for `SIR(alpha, per_edge=True)` on a fresh `random_dag(n, p)`, from a random node or
    from `origin`. It takes time for `n` times `most`, the largest size wanted, by default `n`.

    With β = 1 − alpha·p, the last of m nodes joins a cascade of k with probability 1 − β^k. So from
    the first node, P(m, k) = P(m − 1, k)·β^k + P(m − 1, k − 1)·(1 − β^(k−1)).
    """
    n, rate = checks.integer("n", n, 1, _MOST_NODES), _edge_rate(p, alpha)
    most = n if most is None else checks.integer("most", most, 1, _MOST_NODES)
    nodes = n if origin is None else n - checks.integer("origin", origin, 0, n - 1)
    # A further node joins a cascade of k with this probability.
    joins = -np.expm1(-rate * np.arange(1, most + 1))
    sizes, total = np.zeros(most), np.zeros(most)
    sizes[0] = total[0] = 1
    for count in range(1, nodes):
        grown = sizes[:count] * joins[:count]
        sizes[:count] -= grown
        sizes[1 : count + 1] += grown[: most - 1]
        total[: count + 1] += sizes[: count + 1]
    return np.concatenate([[0], total / n if origin is None else sizes])


@public
def dag_size_limit(n: int, p: float, alpha: float, k: ArrayLike) -> Any:
    """1 / (n·(1 − (1 − alpha·p)^k)), to which `dag_sizes(n, p, alpha)[k]` rises as `n` grows.

    While k·alpha·p is small it is near 1 / (n·k·alpha·p), a power law. The result is a `float` for
    a number and an array for an array.
    """
    n, rate = checks.integer("n", n), _edge_rate(p, alpha)
    if rate == 0:
        raise InputError("there is no limit unless p and alpha are above 0")
    limits = -1 / (n * np.expm1(-rate * _samples.checked("k", np.ravel(k))))
    return limits.reshape(np.shape(k)) if np.ndim(k) else float(limits[0])


def _edge_rate(p: object, alpha: object) -> float:
    return _rate(probability("p", p) * probability("alpha", alpha))


def _rate(p: float) -> float:
    """k trials all fail with the probability exp(−k·rate)."""
    return math.inf if p == 1 else -math.log1p(-p)
