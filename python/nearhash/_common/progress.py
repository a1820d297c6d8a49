"""A progress bar for long calls."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from .arrays import Ints

#: Called with the name of a stage, the steps of it that are done, and their total.
Report: TypeAlias = Callable[[str, int, int], None]


@contextlib.contextmanager
def progress_bar(*, shown: bool) -> Iterator[Report | None]:
    """One bar on standard error, which starts again with each stage."""
    if not shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(total=1, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as meter:

        def report(stage: str, done: int, total: int) -> None:
            if (stage, total) != (meter.desc, meter.total) or done < meter.n:
                meter.set_description_str(stage, refresh=False)
                meter.reset(total)
            meter.update(done - meter.n)

        yield report
        report("done", 1, 1)


@contextlib.contextmanager
def counter(total: int | None, unit: str, *, shown: bool) -> Iterator[Callable[[int], object]]:
    """A bar that disappears in the end. It is given each number of steps that were done."""
    if not shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit, unit_scale=True, leave=False) as meter:
        yield meter.update


def steps(count: int, size: int, *, shown: bool = False) -> Iterator[Ints]:
    """The numbers below `count`, `size` at a time."""
    with counter(count, " records", shown=shown) as advance:
        for start in range(0, count, size):
            yield (step := np.arange(start, min(start + size, count)))
            advance(len(step))
