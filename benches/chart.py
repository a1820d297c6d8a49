"""Draws recall against speed from the points that `topk` saved."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from corpora import CACHE, VECTOR_SETS

#: For each library, pairs of a recall and queries a second.
Points = dict[str, list[tuple[float, float]]]

_RECALLS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
_LOWEST, _HIGHEST = 0.78, 0.998


def save(name: str, points: Points) -> None:
    (CACHE / f"{name}-points.json").write_text(json.dumps(points))


def _frontier(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The points that no other beats in both recall and speed."""
    kept: list[tuple[float, float]] = []
    for recall, rate in sorted(points, reverse=True):
        if 0 < recall < 1 and (not kept or rate > kept[-1][1]):
            kept.append((recall, rate))
    return kept


def draw(target: Path) -> None:
    """One panel for each set that has been run."""
    from matplotlib.figure import Figure

    files = [file for name in VECTOR_SETS if (file := CACHE / f"{name}-points.json").exists()]
    figure = Figure(figsize=(9, 3.2 * ((len(files) + 1) // 2)), layout="constrained")
    colours = {"nearhash": "C3"}
    others = iter(["C0", "C2", "C1", "C4", "C5", "C6", "C7", "C8", "C9", "black"])
    for position, file in enumerate(files, 1):
        axes = figure.add_subplot((len(files) + 1) // 2, 2, position)
        shown = []
        for library, points in json.loads(file.read_text()).items():
            if frontier := _frontier(points):
                if library not in colours:
                    colours[library] = next(others)
                width = 2.5 if library == "nearhash" else 1.2
                line = zip(*frontier, strict=True)
                axes.plot(*line, ".-", label=library, color=colours[library], linewidth=width)
                shown += [rate for recall, rate in frontier if _LOWEST <= recall <= _HIGHEST]
        axes.set(title=file.name.partition("-")[0], xscale="logit", yscale="log")
        axes.set(xlim=(_LOWEST, _HIGHEST), ylim=(min(shown) / 1.5, max(shown) * 1.5))
        axes.set(xlabel="recall of the top 10", ylabel="queries a second, one thread")
        axes.set_xticks(_RECALLS, map(str, _RECALLS))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3, which="both")
        axes.legend(fontsize=8)
    write(figure, target)


def write(figure: Any, target: Path) -> None:
    """The same figure gives the same file."""
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "nearhash"}):
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(target, metadata=blank if target.suffix == ".svg" else None)
