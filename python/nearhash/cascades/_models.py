"""How a post spreads, and its simulation."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common import checks
from .._naming import public
from . import _graph
from ._graph import Graph

MOST_RUNS = 2**32
_MOST_RATE = 1e6


def probability(name: str, value: object) -> float:
    return checks.real(name, value, "a probability from 0 to 1", lambda p: 0 <= p <= 1)


@dataclass(frozen=True, repr=False)
class Model:
    p: float
    per_edge: bool = field(default=False, kw_only=True)
    _decays: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", probability("p", self.p))
        if not isinstance(self.per_edge, bool | np.bool_):
            raise checks.refuse("per_edge", "True or False", self.per_edge)

    def __repr__(self) -> str:
        numbers = ", ".join(f"{it}={at:.4g}" for it, at in vars(self).items() if it != "per_edge")
        return f"{type(self).__name__}({numbers}{', per_edge=True' if self.per_edge else ''})"

    def _simulation(
        self, runs: int, seed: int, *, has_one_origin: bool = False
    ) -> _core.Simulation:
        return _core.Simulation(
            p=self.p,
            decays=self._decays,
            per_edge=bool(self.per_edge),
            rate=0.0 if has_one_origin else getattr(self, "rate", 0.0),
            runs=runs,
            seed=seed,
        )


@public
@dataclass(frozen=True, repr=False)
class SIR(Model):
    """With probability `p`, a node of the cascade tells all its followers, and otherwise none.

    With `per_edge`, it tells each of them with that probability, independently.
    """

    _decays = False


@public
@dataclass(frozen=True, repr=False)
class ExpSIR(Model):
    """`SIR`, but the k-th step from the origin has the probability `p` to the power of k."""

    _decays = True


@public
@dataclass(frozen=True, repr=False)
class MultiSource(Model):
    """`ExpSIR`, but in each round that the cascade lasts, random nodes hear of the post elsewhere
    and become origins too. Their number is Poisson with the mean `rate`."""

    _decays = True

    rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        expected = f"a number from 0 to {_MOST_RATE:,.0f}"
        rate = checks.real("rate", self.rate, expected, lambda it: 0 <= it <= _MOST_RATE)
        object.__setattr__(self, "rate", rate)


def checked(model: object) -> Model:
    if not isinstance(model, Model):
        raise checks.refuse("model", "like SIR(0.1), ExpSIR(0.1) or MultiSource(0.1, 1)", model)
    return model


@public
def simulate(
    graph: Graph,
    model: Model,
    runs: int,
    *,
    seed: int | None = None,
    origin: Hashable | None = None,
    threads: int | None = None,
) -> NDArray[np.int64]:
    """The sizes of `runs` cascades, each from a random node or from `origin`, which is counted.

    A seed gives the same sizes on any number of threads, and fewer runs are the first of more.
    """
    graph, runs = _graph.checked(graph), checks.integer("runs", runs, 0, MOST_RUNS)
    simulation = checked(model)._simulation(runs, checks.seed(seed))
    start = None if origin is None else graph._number(origin)
    return graph._core.sizes(simulation, start, len(graph), checks.threads(threads))
