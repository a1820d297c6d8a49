"""What a call costs when there is next to nothing to search."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from pathlib import Path

import numpy as np

import measure
from corpora import Vectors
from other_build import OtherBuild

_ROWS, _COORDINATES, _CALLS = 10, 128, 20_000


def on_ten_rows(data: Vectors, other: Path | None) -> None:
    queries = np.resize(data.queries[:, :_COORDINATES], (_CALLS, _COORDINATES))
    rows = data.rows[:_ROWS, -_COORDINATES:].copy()
    small = dataclasses.replace(data, rows=rows, queries=queries)
    with contextlib.ExitStack() as stack:
        runs = {}
        for name, folder in {"this build": None, **({"the other": other} if other else {})}.items():
            path = stack.enter_context(measure.scratch())
            build = stack.enter_context(OtherBuild(small, path, folder=folder))
            runs[name] = functools.partial(build.search, 10, None, alone=True), _CALLS
        times = {f"{name}, µs": 1e6 / rate for name, rate in measure.rates(runs).items()}
    measure.table(f"One query a call on {_ROWS} rows of {_COORDINATES} coordinates", [times])
