"""Distributions of sizes on logarithmic axes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._common import checks, extras
from .._naming import public
from . import _samples

#: Each bin is about so many times as wide as the last.
_GROWTH = 1.4


@public
def plot(sizes: Mapping[str, Iterable[int]], path: str | os.PathLike[str] | None = None) -> Any:
    """A Matplotlib figure of each labelled sample's distribution, saved to `path` if it is given.

    A point is the mean probability of the sizes in a bin. A power law is a straight line.
    """
    if not isinstance(sizes, Mapping) or not sizes:
        raise checks.refuse("sizes", "a dict of sizes under their labels", sizes)
    checks.local(path)
    samples = [_samples.checked(f"sizes[{label!r}]", it) for label, it in sizes.items()]
    figure = extras.require("matplotlib.figure", "plot", "plot").Figure(layout="constrained")
    axes, end = figure.add_subplot(), max(float(sample.max()) for sample in samples) + 1
    ends = np.unique(np.ceil(_GROWTH ** np.arange(np.log(end) / np.log(_GROWTH) + 1)))
    middles = np.sqrt(ends[:-1] * (ends[1:] - 1))
    for sample in samples:
        density = np.histogram(sample, ends)[0] / np.diff(ends) / len(sample)
        axes.loglog(middles, np.where(density > 0, density, np.nan), marker="o", markersize=3)
    axes.set(xlabel="cascade size", ylabel="probability")
    # A label is plain text, whatever Matplotlib would make of a dollar sign or an underscore.
    legend = axes.legend(axes.lines, [""] * len(samples))
    for text, label in zip(legend.get_texts(), sizes, strict=True):
        text.set(text=str(label), parse_math=False)
    if path is not None:
        figure.savefig(path)
    return figure
