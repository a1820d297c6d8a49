"""The exceptions of nearhash. The extension module raises them too."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Literal


class NearhashError(Exception):
    """The base of the errors that are particular to nearhash."""

    __module__ = "nearhash"


class InputError(NearhashError, ValueError):
    """An argument is at fault. The message names it, and nothing was written."""

    __module__ = "nearhash"


class RowError(InputError):
    """A row of a batch is at fault. `cause` goes on from its name, like "holds NaN"."""

    def __init__(self, row: int, cause: str, part: Literal["item", "payload"] = "item") -> None:
        self.row, self.cause, self.part = int(row), cause, part
        super().__init__(f"{'the payload of ' if part == 'payload' else ''}row {row} {cause}")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.row, self.cause, self.part), vars(self)


class StorageError(NearhashError, OSError):
    """The index's files cannot be read or written, or the index is closed or read-only."""

    __module__ = "nearhash"


class CorruptIndexError(NearhashError):
    """The files are damaged, or are not an index."""

    __module__ = "nearhash"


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


class IncompatibleIndexError(NearhashError):
    """The index has a format that this release cannot read."""

    __module__ = "nearhash"


class MapFullError(StorageError):
    """A write outgrew the memory map and was rolled back. Run again, it gets a larger one."""


def warn(message: str) -> None:
    """Warns at the line of the user's program that called into nearhash."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "nearhash":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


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
        raise CorruptIndexError(f"the index is damaged: bad {what} ({error!r})") from None
