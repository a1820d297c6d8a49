"""The exceptions of nearhash. The extension module raises them too."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Literal

from ._naming import public

#: A warning is not shown at a line of these packages.
_PASSED_OVER = ("nearhash", "contextlib")


@public
class NearhashError(Exception):
    """The base of the errors that are particular to nearhash."""


@public
class InputError(NearhashError, ValueError):
    """An argument is at fault. The message names it, and nothing was written."""


class RowError(InputError):
    """A row of a batch is at fault. `cause` goes on from its name, like "holds NaN"."""

    def __init__(self, row: int, cause: str, part: Literal["item", "payload"] = "item") -> None:
        self.row, self.cause, self.part = int(row), cause, part
        super().__init__(f"{'the payload of ' if part == 'payload' else ''}row {row} {cause}")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.row, self.cause, self.part), vars(self)


class MissingInputError(InputError, FileNotFoundError):
    """There is nothing at the path of an input."""


class MissingKeyError(LookupError):
    """The core's word that the key in this `row` of a call is not in the index."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


@public
class StorageError(NearhashError, OSError):
    """The index's files cannot be read or written, or the index is closed or read-only."""


@public
class BusyError(StorageError, TimeoutError):
    """A write could not wait any longer for another one, and nothing was written."""


@public
class CorruptIndexError(NearhashError):
    """The files are damaged, or are not an index."""


class UndecodableError(CorruptIndexError):
    """Something stored makes no sense. `cause` says what."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"the index is damaged: {self.cause}"


class MendableIndexError(CorruptIndexError):
    """Only buckets are damaged, which can be made again from the items."""

    def __init__(self, cause: str) -> None:
        self.cause = cause
        super().__init__(self.naming("optimize()"))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.cause,), vars(self)

    def naming(self, remedy: str) -> str:
        """The message for one who mends it by `remedy`."""
        lost = f"only buckets are lost, and {remedy} rebuilds them"
        return f"the index is damaged: {self.cause}; {lost}"


@public
class IncompatibleIndexError(NearhashError):
    """The index has a format that this release cannot read."""


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Warns at the line of the user's program that called into nearhash."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def decoding(what: str, *also: type[Exception]) -> Iterator[None]:
    """Blames the index for what goes wrong with its stored `what` in the block.

    `also` are errors that the decoder has of its own.
    """
    faults: tuple[type[Exception], ...] = (
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        *also,
    )
    try:
        yield
    except faults as error:
        raise UndecodableError(f"bad {what} ({error!r})") from None
