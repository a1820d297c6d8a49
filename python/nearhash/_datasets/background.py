"""Lets reading and writing go on in other threads while the core works."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")


@contextlib.contextmanager
def ahead(values: Iterator[_T]) -> Iterator[Iterator[_T]]:
    """The same `values`, each made while the one before is used. None may be `None`."""

    def made() -> Iterator[_T]:
        coming = thread.submit(next, values, None)
        while (value := coming.result()) is not None:
            coming = thread.submit(next, values, None)
            yield value

    with ThreadPoolExecutor(1) as thread:
        yield made()


@contextlib.contextmanager
def behind(use: Callable[[_T], object]) -> Iterator[Callable[[_T], None]]:
    """Calls `use` in order, one call behind. The next call, or the end, raises its error."""
    last: Future[object] | None = None

    def submit(value: _T) -> None:
        nonlocal last
        if last is not None:
            last.result()
        last = thread.submit(use, value)

    with ThreadPoolExecutor(1) as thread:
        yield submit
    if last is not None:
        last.result()
