"""The nodes that a node's post is likely to reach."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common import checks
from .._errors import InputError
from .._naming import public
from . import _graph, _models
from ._graph import Graph
from ._models import MOST_RUNS, Model

#: Room for the rounding of a product, so that 0.7 · 0.7 is at least 0.49.
_ROUNDING = 1e-12


@public
@dataclass(frozen=True, eq=False, repr=False)
class Neighborhood:
    """Iterating gives `(node, probability)`, the likeliest first. The origin is not among them.

    Attributes:
        nodes: Their names.
        probabilities: For each, its chance to be in a cascade from the origin.
        runs: From how many cascades that was estimated; 0 for the tree approximation.
    """

    nodes: NDArray[Any]
    probabilities: NDArray[np.float64]
    runs: int

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[tuple[Any, float]]:
        return zip(self.nodes.tolist(), self.probabilities.tolist(), strict=True)

    def __contains__(self, node: object) -> bool:
        return node in self.nodes.tolist()

    def __repr__(self) -> str:
        method = f"by {self.runs:,} runs" if self.runs else "as if on a tree"
        return f"<Neighborhood: {len(self):,} nodes, {method}>"


@public
def neighborhood(
    graph: Graph,
    model: Model,
    node: Hashable,
    probability: float,
    *,
    eps: float = 0.1,
    delta: float = 0.05,
    seed: int | None = None,
    threads: int | None = None,
) -> Neighborhood:
    """The nodes that are in a cascade from `node` with at least `probability`, by simulation.

    Except with a chance of `delta`, it has every node whose true probability is at least 1 + `eps`
    times that, and none whose is at most 1 − `eps` times it, and no estimate is off by more than
    `eps` times the larger of the two. Further origins play no part: the post is that of `node`.

    By Chernoff's bound, that takes (2 + 2ε)·ln(2n/δ) / (ε²·probability) runs on n nodes.
    """
    origin, least = _graph.checked(graph)._number(node), _least(probability)
    eps = checks.real("eps", eps, "between 0 and 1", lambda it: 0 < it < 1)
    delta = checks.real("delta", delta, "between 0 and 1", lambda it: 0 < it < 1)
    # By Chernoff's bound, each tail of each node has at most exp(−ε²·least·runs / (2 + 2ε)).
    needed = (2 + 2 * eps) * (math.log(2 * len(graph)) - math.log(delta)) / eps / eps / least
    if needed > MOST_RUNS:
        raise InputError(
            f"probability={least:g} and eps={eps:g} would take {needed:.2g} runs, "
            f"and the limit is {MOST_RUNS:,}; raise one of them, or use tree_neighborhood"
        )
    runs = math.ceil(needed)
    simulation = _models.checked(model)._simulation(runs, checks.seed(seed), has_one_origin=True)
    reached = graph._core.reached(simulation, origin, checks.threads(threads))
    nodes, shares = reached.nodes, reached.counts / runs
    chosen = np.flatnonzero((shares >= least) & (nodes != origin))
    chosen = chosen[np.argsort(-shares[chosen], kind="stable")]
    return Neighborhood(graph.nodes[nodes[chosen]], shares[chosen], runs)


@public
def tree_neighborhood(
    graph: Graph, model: Model, node: Hashable, probability: float
) -> Neighborhood:
    """`neighborhood` as if there were only one shortest path to each node.

    k steps have the probability p^k under `SIR`, and p·p²···p^k under the others. On a tree that is
    exact, and otherwise it is a lower bound.
    """
    origin, least = _graph.checked(graph)._number(node), _least(probability)
    p, decays = _models.checked(model).p, model._decays
    # A path may have so many factors of p.
    most = (
        0 if p == 0 else len(graph) ** 2 if p == 1 else (math.log(least) - _ROUNDING) / math.log(p)
    )
    depth = (math.isqrt(1 + 8 * int(most)) - 1) // 2 if decays else int(most)
    layers = graph._core.layers(origin, min(depth, len(graph)))[1:]
    steps = np.arange(1.0, len(layers) + 1).repeat([len(layer) for layer in layers])
    nodes = np.concatenate([np.empty(0, np.uint32), *map(np.sort, layers)])
    return Neighborhood(graph.nodes[nodes], p ** (steps * (steps + 1) / 2 if decays else steps), 0)


def _least(probability: object) -> float:
    return checks.real("probability", probability, "above 0 and at most 1", lambda p: 0 < p <= 1)
