"""`search` against the in-memory libraries, each tuned to the recall that nearhash delivered."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import chart
import measure
import nearhash
import opening
import peers
import radius
import truth
from corpora import Array, Vectors
from delivery import recalls
from tuning import Tuner

_ASKED = (0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
#: An exact scan needs a tenth of a second for each query alone, and less in a batch.
_SCANNED_ALONE, _SCANNED_TOGETHER = 20, 250
#: The slow peers are run only on sets up to this size, unless all are asked for.
_SMALL = 60_000

Runs = dict[str, tuple[Callable[[], object], int]]


@dataclass
class Entry:
    """A peer that is built and tuned."""

    peer: peers.Peer
    cost: measure.Cost
    disk_bytes: int
    path: Path
    settings: str
    recall: float


def _runs(name: str, search: Callable[[Array], object], batch: Array, alone: list[Array]) -> Runs:
    return {
        name: (lambda: search(batch), len(batch)),
        f"{name} alone": (lambda: [search(query) for query in alone], len(alone)),
    }


def _as_asked(data: Vectors, index: nearhash.Index) -> list[tuple[float, float]]:
    """Reports what each recall that is asked for gives, and returns the points of the chart."""
    search = functools.partial(index.search, data.queries)
    rates = measure.rates(
        {str(r): (functools.partial(search, recall=r), len(data.queries)) for r in _ASKED}
    )
    found = {asked: recalls(data, index, recall=asked) for asked in _ASKED}
    rows = []
    for asked, each in found.items():
        answers: Any = search(recall=asked)
        rows.append(
            {
                "asked": asked,
                "delivered": f"{each.mean():.3f} ± {each.std() / len(each) ** 0.5:.3f}",
                "guarantee": answers.guarantee,
                "rows examined": float(np.mean([hits.examined for hits in answers])),
                "batch, /s": rates[str(asked)],
            }
        )
    measure.table(f"{data.name}: recall as asked", rows)
    return [(float(each.mean()), rates[str(asked)]) for asked, each in found.items()]


def _enter(
    kind: type[peers.Peer], data: Vectors, path: Path, recall: float, points: chart.Points
) -> Entry | None:
    peer, cost = kind.build(data, path)
    if kind is peers.FaissFlat:
        return Entry(peer, cost, data.rows.nbytes, path, "", 1)
    tuner = Tuner(peer, data, truth.kth_distances(data))
    best = tuner.fastest(recall)
    if not kind.slow:
        tuner.fastest(max(recall for recall, _ in points["nearhash"]))
    points[kind.name] = [(trial.recall, trial.rate) for trial in tuner.trials.values()]
    if best is None:
        print(f"\n{kind.name} does not reach a recall of {recall:.3f} on {data.name}.")
        return None
    settings = peer.tune(best.effort, best.variant)
    return Entry(peer, cost, peer.disk_bytes(path), path, settings, best.recall)


def _race(data: Vectors, path: Path, cost: measure.Cost, entries: list[Entry]) -> None:
    with nearhash.open(path, threads=1) as index, nearhash.open(path, threads=2) as threaded:
        queries, units = data.queries, truth.unit(data.metric, data.queries)
        proven = functools.partial(index.search, guarantee="proven")
        runs = _runs("nearhash", index.search, queries, list(queries))
        runs["nearhash, two threads"] = lambda: threaded.search(queries), len(queries)
        runs |= _runs("nearhash, proven", proven, queries, list(queries[:200]))
        for entry in entries:
            batch, alone = units, list(units[:, None])
            if isinstance(entry.peer, peers.FaissFlat):
                batch, alone = batch[:_SCANNED_TOGETHER], alone[:_SCANNED_ALONE]
            runs |= _runs(entry.peer.name, entry.peer.search, batch, alone)
        rates = measure.rates(runs)
        found, found_proven = recalls(data, index), recalls(data, index, guarantee="proven")

    def speed(name: str, settings: str, recall: float) -> dict[str, object]:
        alone = rates.get(f"{name} alone")
        return {
            "library": name,
            "settings": settings,
            "recall": f"{recall:.3f}",
            "batch, /s": rates[name],
            "one a call, /s": alone or "",
            "lead in a batch": rates["nearhash"] / rates[name],
            "lead, one a call": rates["nearhash alone"] / alone if alone else "",
        }

    def size(cost: measure.Cost, disk_bytes: int) -> dict[str, object]:
        return {
            "build, s": cost.seconds,
            "peak memory, MB": cost.peak_bytes / 1e6,
            "disk over raw": disk_bytes / data.rows.nbytes,
        }

    rows = [
        speed("nearhash", "", found.mean()) | size(cost, measure.disk_bytes(path)),
        speed("nearhash, two threads", "", found.mean()),
        speed("nearhash, proven", "", found_proven.mean()),
        *(
            speed(it.peer.name, it.settings, it.recall) | size(it.cost, it.disk_bytes)
            for it in entries
        ),
    ]
    measure.table(f"{data.name}: top 10 at recall 0.95", rows)


def against_peers(data: Vectors, *, quick: bool, every_peer: bool, only: list[str]) -> None:
    takes_slow = every_peer or only or (len(data.rows) <= _SMALL and not quick)
    kinds = [
        kind
        for kind in peers.ALL
        if data.metric in kind.metrics
        and (takes_slow or not kind.slow)
        and not (quick and kind.is_graph)
        and (not only or any(part in kind.name for part in only))
    ]
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(measure.scratch())
        with (
            measure.cost() as cost,
            nearhash.create(path, data.metric, seed=1, threads=measure.THREADS) as index,
        ):
            index.add(data.rows)
        with nearhash.open(path, threads=1) as index:
            points = {"nearhash": _as_asked(data, index)}
            delivered = float(recalls(data, index).mean())
        if data.name == "sift":
            opening.from_disk(data, path)
        entries = [
            entry
            for kind in kinds
            if (
                entry := _enter(
                    kind, data, stack.enter_context(measure.scratch()), delivered, points
                )
            )
        ]
        _race(data, path, cost, entries)
        chart.save(data.name, points)
        for entry in entries:
            if data.name == "sift" and isinstance(entry.peer, peers.FaissFastScan):
                opening.against_faiss(data, path, entry.path / "saved")
            if data.name == "sift" and isinstance(entry.peer, peers.Hnswlib):
                radius.build_against_hnswlib(data, entry.cost)
