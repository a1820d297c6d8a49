"""What all formats have in common."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, ClassVar, NamedTuple, TypeAlias

from .._errors import InputError


@dataclass(frozen=True)
class Options:
    """What the user said about the inputs. The rest is found out."""

    format: str | None = None
    encoding: str | None = None
    text_field: str | None = None
    id_field: str | None = None
    #: Hears of each guess that could be wrong,
    notify: Callable[[str], object] = lambda _: None
    #: and of each number of bytes read.
    advance: Callable[[int], object] = lambda _: None
    #: A directory that is no part of an input folder.
    excluded: Path | None = None
    #: Whether a record's fields other than its text and its id become its payload.
    payloads: bool = False
    #: Whether an export of an index is read as one.
    knows_exports: bool = False


class Record(NamedTuple):
    #: A text or a vector. It is `None` if the record has none.
    item: Any
    id: str | None
    #: Where it is: `file:line`, or `file[position]` in a format without lines.
    place: str
    #: What its format's writer needs.
    raw: Any
    #: About how many bytes that holds on to, unless it is a text or a vector.
    size: int = 0
    payload: Any = None


#: Writes records that were read in its format.
Writer: TypeAlias = Callable[[Sequence[Record]], object]


class Reader(abc.ABC):
    """One input, which can be iterated once."""

    holds_vectors: ClassVar[bool] = False
    #: As the user gave it.
    name: str
    #: In words. The records of two inputs can share a file if this is the same for both.
    shape: str

    @abc.abstractmethod
    def __iter__(self) -> Iterator[Record]: ...

    def skim(self) -> Iterator[Record]:
        """The records of an input that is known to be sound, good only for its writer."""
        return iter(self)

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        """Writes a file like this one. If other inputs go into it too, its text is UTF-8."""
        raise InputError(f"{self.name}: {self.shape} cannot be written to one file")


def text_of(value: object, place: str, field: str | None = None) -> str | None:
    """The text that a value stands for. A number is its digits, as it would be in a table."""
    if isinstance(value, str):
        return None if not value or value.isspace() else value
    if value is None or isinstance(value, int | float):
        return None if value is None or value != value else str(value)
    what = "the record" if field is None else f"the field {field!r}"
    kind = "an object" if isinstance(value, dict) else f"of type {type(value).__name__}"
    raise InputError(f"{place}: {what} is {kind}, where a text is expected")


def id_of(value: object, place: str, field: str | None) -> str | None:
    if isinstance(value, dict | list):
        raise InputError(f"{place}: the field {field!r} is no id; choose one with --id-field")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return None if value is None else str(value).strip() or None
