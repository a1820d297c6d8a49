"""What all formats have in common."""

from __future__ import annotations

import abc
import contextlib
import enum
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, ClassVar, NamedTuple, TypeAlias

from .._errors import InputError


class Need(enum.Enum):
    """How many of the text fields that were given a file must have."""

    ALL = enum.auto()
    ONE = enum.auto()
    #: If it has none, it is read as if none was given.
    NONE = enum.auto()


@dataclass(frozen=True)
class Options:
    """What the user said about the inputs. The rest is found out."""

    format: str | None = None
    encoding: str | None = None
    text_fields: tuple[str, ...] = ()
    #: The option that gives those.
    text_option: str = "--text-field"
    id_field: str | None = None
    text_need: Need = Need.ALL
    #: Whether a file may lack the `id_field`.
    is_id_optional: bool = False
    #: Whether a field of vectors is preferred to one of texts.
    wants_vectors: bool = False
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
    #: Its parsed form, if that is not the raw one.
    value: Any = None


#: The most characters of a record, as of a text in an index.
MOST_CHARACTERS = 1 << 28

#: Writes records that were read in its format.
Writer: TypeAlias = Callable[[Sequence[Record]], object]


class Reader(abc.ABC):
    """One input, which can be iterated once."""

    #: In JSON, this is known only once a record is read.
    holds_vectors = False
    #: Whether it is a bare array, whose records are known by their numbers.
    is_numbered: ClassVar[bool] = False
    #: As `objects.family_of` has it for the name of such a file.
    family: ClassVar[str | None] = None
    #: Fields that each of its `objects` has.
    columns: Sequence[str] = ()
    #: As the user gave it.
    name: str
    #: In words. The records of two inputs can share a file if this is the same for both.
    shape: str

    @abc.abstractmethod
    def __iter__(self) -> Iterator[Record]: ...

    def skim(self) -> Iterator[Record]:
        """The records of an input that is known to be sound, good only for its writer."""
        return iter(self)

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        """The fields of some of its records."""
        return [{"text": record.item} for record in records]

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        """Writes a file like this one. If other inputs go into it too, its text is UTF-8."""
        raise InputError(f"{self.name}: {self.shape} cannot be written to one file")


def require_small(characters: int, place: str) -> None:
    if characters > MOST_CHARACTERS:
        cause = f"the record has more than {MOST_CHARACTERS:,} characters, which is the limit"
        raise InputError(f"{place}: {cause}")
