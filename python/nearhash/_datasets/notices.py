"""Warnings about guesses. Any thread may note one, and the caller's own thread gives them."""

from __future__ import annotations

import collections
import contextlib

from .._errors import warn

#: Each of many shards may give a like notice, so no more than these are given.
_MOST = 10


class Notice(UserWarning):
    """The command prints each, whatever Python's filters say."""


def notify(message: str) -> None:
    warn(message, Notice)


class Notices:
    def __init__(self) -> None:
        self._seen = set[str]()
        self._waiting = collections.deque[str]()

    def note(self, notice: str) -> None:
        if notice not in self._seen and len(self._seen) <= _MOST:
            self._seen.add(notice)
            self._waiting.append(
                notice if len(self._seen) <= _MOST else "further notices are left out"
            )

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, *_: object) -> None:
        """Where the user has made errors of warnings, none hides an error that is under way."""
        with contextlib.suppress(*[Notice] * (kind is not None)):
            self.give()

    def give(self) -> None:
        while self._waiting:
            notify(self._waiting.popleft())
