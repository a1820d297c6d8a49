"""Lets reading and writing go on in other threads while the core works."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")
#: The core asks for the GIL between its steps, and its threads idle for so many seconds meanwhile.
_SWITCH_INTERVAL = 2e-4


@contextlib.contextmanager
def _thread() -> Iterator[ThreadPoolExecutor]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        with ThreadPoolExecutor(1) as thread:
            yield thread
    finally:
        sys.setswitchinterval(before)


@contextlib.contextmanager
def ahead(values: Iterator[_T]) -> Iterator[Iterator[_T]]:
    """The same `values`, each made while the one before is used. None may be `None`."""

    def made() -> Iterator[_T]:
        coming = thread.submit(next, values, None)
        while (value := coming.result()) is not None:
            coming = thread.submit(next, values, None)
            yield value

    with _thread() as thread:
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

    with _thread() as thread:
        yield submit
    if last is not None:
        last.result()
