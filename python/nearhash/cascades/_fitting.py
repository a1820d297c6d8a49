"""Finds the model whose cascades are most like the observed ones in size."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common import checks
from .._errors import InputError
from .._naming import public
from . import _graph, _samples
from ._graph import Graph
from ._models import MOST_RUNS, SIR, ExpSIR, Model, MultiSource, simulate
from ._plot import plot

_RUNS = 20_000
#: The first grids, and how often the step around the best point is then halved.
_PS, _P_HALVINGS = [0.0, *np.geomspace(1e-5, 1, 21).tolist()], 8
_RATES, _RATE_HALVINGS = [0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0], 6


@public
def ks_distance(first: Iterable[int], second: Iterable[int]) -> float:
    """The Kolmogorov-Smirnov distance of two samples of sizes: the widest gap between their
    distribution functions."""
    samples = _samples.checked("first", first), _samples.checked("second", second)
    return max(_samples.gaps(*map(np.sort, samples)))


@public
@dataclass(frozen=True)
class Fit:
    """The best parameters of one kind of model.

    Attributes:
        model: The model with those parameters.
        distance: The Kolmogorov-Smirnov distance of fresh runs of it from the observed sizes,
        held_out: and in a `Comparison` from those that the search did not see.
        trials: The distance of each model that the search tried.
    """

    model: Model
    distance: float
    held_out: float | None
    trials: dict[Model, float] = field(repr=False, hash=False)


@public
def fit(
    graph: Graph,
    sizes: Iterable[int],
    model: type[Model],
    *,
    per_edge: bool = False,
    p: Iterable[float] | None = None,
    rate: Iterable[float] | None = None,
    runs: int = _RUNS,
    seed: int | None = None,
    threads: int | None = None,
) -> Fit:
    """Search a grid for the parameters of `model` that best explain the observed `sizes`.

    Args:
        model: `SIR`, `ExpSIR` or `MultiSource`, the class.
        p: The values to try. By default, a coarse grid is refined around its best point.
        rate: Likewise for `MultiSource`, where that grid goes from 0 to 3.
        runs: The cascades to simulate for each point.
    """
    if model not in (SIR, ExpSIR, MultiSource):
        raise checks.refuse("model", "one of the classes SIR, ExpSIR and MultiSource", model)
    if rate is not None and model is not MultiSource:
        raise InputError(f"rate does not apply to {model.__name__}")
    comparer = _SizeComparer(graph, _samples.checked("sizes", sizes), None, runs, seed, threads)
    return comparer.fit(model, per_edge, _grid("p", p), _grid("rate", rate))


@public
class Comparison:
    """Each kind of model, fitted to the same sizes. Print it.

    Attributes:
        fits: Those of `SIR`, `ExpSIR` and `MultiSource`.
        best: The one that is nearest to the held-out sizes. `MultiSource` can imitate `ExpSIR`, so
            it must lead by more than √(1/runs + 1/held-out sizes).
    """

    def __init__(self, comparer: _SizeComparer, per_edge: bool) -> None:
        self._judge = comparer
        self.fits = tuple(
            comparer.fit(it, per_edge, None, None) for it in (SIR, ExpSIR, MultiSource)
        )
        scores = [it.held_out or 0 for it in self.fits]
        scores[-1] += comparer.noise
        self.best = self.fits[scores.index(min(scores))]

    def __repr__(self) -> str:
        width = max(len(repr(it.model)) for it in self.fits)
        lines = [f"{'model':<{width}}  {'K-S':>6}  {'held out':>8}"]
        for it in self.fits:
            mark = "  best" if it is self.best else ""
            lines.append(f"{it.model!r:<{width}}  {it.distance:6.4f}  {it.held_out:8.4f}{mark}")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """As `cascades.plot`, for the observed sizes and those of each fitted model."""
        simulated = {repr(it.model): self._judge.whole_sizes(it.model) for it in self.fits}
        return plot({"observed": self._judge.observed, **simulated}, path)


@public
def compare(
    graph: Graph,
    sizes: Iterable[int],
    held_out: Iterable[int] | None = None,
    *,
    per_edge: bool = False,
    runs: int = _RUNS,
    seed: int | None = None,
    threads: int | None = None,
) -> Comparison:
    """`fit` each kind of model to `sizes`, and score it on `held_out`.

    Without those, a random half of `sizes` is held out.
    """
    seen, seed = _samples.checked("sizes", sizes), checks.seed(seed)
    if held_out is not None:
        unseen = _samples.checked("held_out", held_out)
    elif len(seen) < 2:
        raise InputError("sizes must hold at least two, so that one can be held out")
    else:
        seen, unseen = np.array_split(np.random.default_rng(seed).permutation(seen), 2)
    return Comparison(_SizeComparer(graph, seen, unseen, runs, seed, threads), per_edge)


class _SizeComparer:
    """All trials share their random numbers, which keeps the distance smooth in the parameters."""

    def __init__(
        self,
        graph: Graph,
        observed: NDArray[np.int64],
        held_out: NDArray[np.int64] | None,
        runs: int,
        seed: int | None,
        threads: int | None,
    ) -> None:
        self._graph = _graph.checked(graph)
        self.observed = np.sort(observed)
        self._held_out = None if held_out is None else np.sort(held_out)
        self._runs = checks.integer("runs", runs, 1, MOST_RUNS)
        self._seed = checks.seed(seed)
        self._threads = checks.threads(threads)
        #: About the 75th percentile of the distance between samples of one distribution.
        self.noise = math.sqrt(1 / self._runs + 1 / len(observed if held_out is None else held_out))

    def fit(
        self, kind: type[Model], per_edge: bool, ps: list[float] | None, rates: list[float] | None
    ) -> Fit:
        trials: dict[Model, float] = {}

        def best_for(*rate: float) -> float:
            def trial(p: float) -> tuple[float, float]:
                model = kind(p, *rate, per_edge=per_edge)
                excess, lack = self._gaps(model, self.observed, self._seed)
                trials[model] = max(excess, lack)
                return trials[model], excess

            return _minimise(trial, ps, _PS, _P_HALVINGS)

        if kind is MultiSource:
            _minimise(lambda rate: (best_for(rate), 0), rates, _RATES, _RATE_HALVINGS)
        else:
            best_for()
        model, fresh = min(trials, key=trials.__getitem__), self._seed ^ 1
        if rates is None and getattr(model, "rate", 0) > 0.9 * _RATES[-1]:
            message = "the best rate is near the largest that was tried; give fit larger ones"
            warnings.warn(message, stacklevel=3)
        unseen = None if self._held_out is None else max(self._gaps(model, self._held_out, fresh))
        return Fit(model, max(self._gaps(model, self.observed, fresh)), unseen, trials)

    def whole_sizes(self, model: Model) -> NDArray[np.int64]:
        return simulate(self._graph, model, self._runs, seed=self._seed ^ 1, threads=self._threads)

    def _gaps(self, model: Model, observed: NDArray[np.int64], seed: int) -> tuple[float, float]:
        """How much too large the simulated sizes are, and how much too small.

        Beyond the largest observed size it makes no difference how far a cascade goes.
        """
        simulation, cap = model._simulation(self._runs, seed), int(observed[-1]) + 1
        sizes = self._graph._core.sizes(simulation, None, cap, self._threads)
        return _samples.gaps(observed, np.sort(sizes))


def _minimise(
    trial: Callable[[float], tuple[float, float]],
    given: list[float] | None,
    coarse: list[float],
    halvings: int,
) -> float:
    """The least distance on the `given` grid, or else on the `coarse` one, refined.

    `trial` returns a value's distance, and one that no greater value will beat.
    """
    if given is not None:
        return min(trial(value)[0] for value in given)
    distances: dict[float, float] = {}
    for value in coarse:
        distances[value], floor = trial(value)
        if floor > min(distances.values()):
            break
    for _ in range(halvings):
        values = sorted(distances)
        at = values.index(min(values, key=distances.__getitem__))
        for neighbour in values[max(0, at - 1) : at] + values[at + 1 : at + 2]:
            middle = (values[at] + neighbour) / 2
            distances[middle] = trial(middle)[0]
    return min(distances.values())


def _grid(name: str, values: Any) -> list[float] | None:
    if values is None:
        return None
    if not (grid := list(values) if np.iterable(values) else [values]):
        raise InputError(f"{name} has no value to try")
    return grid
