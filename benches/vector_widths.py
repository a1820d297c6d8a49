"""The same search with the kernels of other processors, as far as this one can run them."""

from __future__ import annotations

import contextlib
import dataclasses
import functools

import measure
import truth
from corpora import Vectors
from other_build import OtherBuild

_KERNELS = {"widest": 512, "AVX2": 256, "128 bits": 128, "portable": 0}
_ROWS, _QUERIES = 200_000, 500


def compare(data: Vectors) -> None:
    part = dataclasses.replace(data, rows=data.rows[:_ROWS], queries=data.queries[:_QUERIES])
    calls = {"batch": (0.95, False), "one a call": (0.95, True), "exact batch": (1.0, False)}
    with contextlib.ExitStack() as stack:
        path, runs = stack.enter_context(measure.scratch()), {}
        for kernel, bits in _KERNELS.items():
            build = stack.enter_context(OtherBuild(part, path, bits=bits))
            for call, (recall, alone) in calls.items():
                if bits or recall < 1:
                    search = functools.partial(build.search, truth.K, recall, alone=alone)
                    runs[f"{kernel}, {call}"] = search, _QUERIES
        rates = measure.rates(runs)
    rows = [
        {"kernel": kernel}
        | {
            call: rates[f"{kernel}, {call}"] / rates[f"AVX2, {call}"]
            for call in calls
            if f"{kernel}, {call}" in rates
        }
        for kernel in _KERNELS
    ]
    measure.table(f"{data.name}: speed over that with AVX2", rows)
