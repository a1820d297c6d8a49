"""The exceptions of nearhash. The extension module raises them too."""

import contextlib
import sys
import warnings
from collections.abc import Iterator


class NearhashError(Exception):
    """The base of the errors that are particular to nearhash."""

    __module__ = "nearhash"


class InputError(NearhashError, ValueError):
    """An argument is at fault. The message names it, and nothing was written."""

    __module__ = "nearhash"


class StorageError(NearhashError, OSError):
    """The index's files cannot be read or written, or the index is closed or read-only."""

    __module__ = "nearhash"


class CorruptIndexError(NearhashError):
    """The files are damaged, or are not an index."""

    __module__ = "nearhash"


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
