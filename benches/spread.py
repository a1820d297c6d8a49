"""Edge-by-edge SIR against cynetdiff's independent cascades, which are the same process."""

from __future__ import annotations

import array
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from cynetdiff.models import IndependentCascadeModel

import chart
import measure
from corpora import Array
from nearhash import cascades
from nearhash.cascades import SIR, ExpSIR, Graph

_NODES, _EDGES = 1_000_000, 10_000_000
#: Probabilities below and above the point of blowing up, each with a number of runs.
_ON_A_FILE = {0.01: 200_000, 0.1: 4000, 0.5: 600}
_GENERATED = {0.05: 200_000, 0.09: 50_000, 0.15: 16}
#: In its own loop, cynetdiff repeats one origin so often.
_REPEATS = 4


def against_cynetdiff(edges: Path | None, figure: Path | None) -> None:
    if edges is not None:
        graph = Graph.read(edges)
        measure.table(f"{edges.name}: {graph}", [*_rows(graph, _ON_A_FILE)])
        _blow_up(graph, figure)
    graph = Graph.from_edges(*np.random.default_rng(1).integers(0, _NODES, (2, _EDGES)))
    measure.table(f"uniformly random edges: {graph}", [*_rows(graph, _GENERATED)])


def _rows(graph: Graph, runs_by_p: dict[float, int]) -> Iterator[dict[str, object]]:
    sources, targets = (np.searchsorted(graph.nodes, it) for it in graph.edges())
    starts = np.searchsorted(sources, np.arange(len(graph)))
    rows = [array.array("I", it.astype(np.uint32).tobytes()) for it in (starts, targets)]
    for p, runs in runs_by_p.items():
        yield _row(graph, IndependentCascadeModel(*rows, activation_prob=p, rng=1), p, runs)


def _row(graph: Graph, peer: IndependentCascadeModel, p: float, runs: int) -> dict[str, object]:
    """Speeds are in nodes reached, since a few large cascades decide what some runs cost."""
    # The seed of the generated graph would draw the sources of its edges as origins.
    rng = np.random.default_rng(2)

    def ours(threads: int) -> Array:
        model, seed = SIR(p, per_edge=True), int(rng.integers(2**62))
        return cascades.simulate(graph, model, runs, seed=seed, threads=threads)

    def one_a_call() -> Array:
        sizes = []
        for origin in rng.integers(len(graph), size=runs).tolist():
            peer.set_seeds([origin])
            peer.advance_until_completion()
            sizes.append(peer.get_num_activated_nodes())
        return np.array(sizes)

    def in_its_loop() -> Array:
        origins = rng.integers(len(graph), size=runs // _REPEATS).tolist()
        return np.repeat(
            [peer.compute_marginal_gains([it], [], _REPEATS) for it in origins], _REPEATS
        )

    ways: dict[str, Callable[[], Array]] = {
        "one thread": functools.partial(ours, 1),
        "two threads": functools.partial(ours, 2),
        "peer": one_a_call,
        "peer's loop": in_its_loop,
    }
    sizes: dict[str, list[Array]] = {name: [] for name in ways}

    def recorded(name: str) -> None:
        sizes[name].append(ways[name]())

    seconds = dict.fromkeys(ways, 0.0)
    for _ in range(5):
        for name in ways:
            seconds[name] += measure.seconds(functools.partial(recorded, name))
    rates = {name: float(np.sum(sizes[name])) / seconds[name] / 1e6 for name in ways}
    best = max(rates["peer"], rates["peer's loop"])
    return {
        "p": p,
        "mean size": _mean(np.concatenate(sizes["one thread"] + sizes["two threads"])),
        "cynetdiff's": _mean(np.concatenate(sizes["peer"])),
        "cynetdiff, M nodes/s": best,
        "one thread over it": rates["one thread"] / best,
        "two threads over it": rates["two threads"] / best,
    }


def _mean(sizes: Array) -> str:
    error = sizes.std() / math.sqrt(len(sizes))
    digits = max(0, 1 - math.floor(math.log10(error or 1)))
    return f"{sizes.mean():,.{digits}f} ± {error:,.{digits}f}"


def _blow_up(graph: Graph, figure: Path | None) -> None:
    models = [kind(0.1, per_edge=per_edge) for per_edge in (True, False) for kind in (SIR, ExpSIR)]
    sizes = {repr(model): cascades.simulate(graph, model, 200_000, seed=1) for model in models}
    rows = [
        {
            "model": name,
            "mean": float(it.mean()),
            "largest": int(it.max()),
            "% above a tenth of the graph": 100 * float(np.mean(it > len(graph) / 10)),
        }
        for name, it in sizes.items()
    ]
    measure.table("blowing up", rows)
    if figure is not None:
        chart.write(cascades.plot(dict(list(sizes.items())[:2])), figure)
