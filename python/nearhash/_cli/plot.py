"""Draws a plan's recall against distance."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._common import extras
from .._errors import InputError
from .._files.outputs import Outputs
from .._inputs.settings import SET_METRICS
from ..plan import Cells, Plan, Tables

_FORMATS = ("png", "svg", "pdf")


def recall(plan: Plan, info: dict[str, Any], name: str, outputs: Outputs) -> None:
    """`info` is that of the index."""
    if (format := Path(name).suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"{name}: the name of a plot must end in .png, .svg or .pdf")
    figure = extras.require("matplotlib.figure", "plot", "--plot").Figure(layout="constrained")
    axes, metric, radius = figure.add_subplot(), info["metric"], info["radius"]
    radii = [rung.radius for rung in plan.ladder[:-1]] if isinstance(plan, Tables) else []
    end = 3 * radius if radius else 1.5 * max(radii, default=0) or 1
    distances = np.linspace(0, 1 if metric in (*SET_METRICS, "tanimoto") else end, 400)
    if isinstance(plan, Tables):
        tuned = next((it for it in radii if radius is not None and it >= radius), None)
        for it in radii:
            label = f"a query for the radius {radius:.4g}" if it == tuned else None
            style = {"color": "C3", "zorder": 3} if it == tuned else {"color": "0.7"}
            axes.plot(distances, plan.recall_at(distances, radius=it), label=label, **style)
        axes.plot([], [], color="0.7", label="queries for other radii")
    elif isinstance(plan, Cells) and metric != "hamming" and info["recall"] < 1:
        axes.plot(
            distances, np.full(400, info["recall"]), "C3", label="at least, within any radius"
        )
    else:
        axes.plot(distances, np.ones(400), "C3", label="exact within any radius")
    if radius is not None:
        axes.axvline(radius, color="black", linestyle=":", linewidth=1)
    axes.set(xlabel=f"{metric} distance", ylabel="probability of finding an item", ylim=(0, 1.02))
    axes.set(title=f"{plan.method}, recall {info['recall']:g}", xlim=(0, distances[-1]))
    axes.legend()
    figure.savefig(outputs.file(name), format=format)
