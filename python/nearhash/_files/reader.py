"""What all formats have in common."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, ClassVar, TypeAlias

import numpy as np

from .._common.progress import steps
from .._errors import InputError
from . import fields, rows
from .choice import Choice, choose
from .extraction import extract
from .fields import Field
from .options import Form, Options
from .records import Records
from .rows import Rows

#: Fields that are added to some records: the values of each, by its name.
Added: TypeAlias = Mapping[str, Sequence[Any]]
#: Writes rows that were read in its format.
Writer: TypeAlias = Callable[[Any, Added], object]


class Reader(abc.ABC):
    """One input, which is surveyed and can then be read once."""

    #: As the argument `format` has it, or the kind of a table in memory.
    format: str
    #: Whether it is a bare array, whose records are known by their numbers.
    is_numbered: ClassVar[bool] = False
    #: As `objects.family_of` has it for the name of such a file.
    family: ClassVar[str | None] = None
    #: Fields that each of its objects has.
    columns: Sequence[str] = ()
    #: In words. The records of two inputs can share a file if this is the same for both.
    shape: str

    def __init__(self, name: str, options: Options) -> None:
        #: As the user gave it.
        self.name = name
        self.options = options
        #: It stays open for as long as the records show no fields.
        self.choice: Choice | None = None
        #: The first rows.
        self.head: list[Rows] = []
        self._rest: Iterator[Rows] = iter(())

    @abc.abstractmethod
    def read(self) -> Iterator[Rows]:
        """All rows, in blocks that are not empty. `blocks` is for a reader that was surveyed."""

    def survey(self) -> None:
        """Reads the first rows, and chooses the fields by them."""
        self._rest, self.head = self.read(), []
        for block in self._rest:
            self.head.append(block)
            has_enough = sum(map(len, self.head)) >= rows.SURVEYED_ROWS
            if has_enough or sum(it.nbytes for it in self.head) >= rows.SURVEYED_BYTES:
                break
        self.choice = self.choice or self._choose(self.head)

    def blocks(self) -> Iterator[Rows]:
        while self.head:
            yield self.head.pop(0)
        for block in self._rest:
            self.choice = self.choice or self._choose([block])
            yield block

    def records(self, block: Rows, first: int = 0) -> Records:
        """`first` is the position of the first among all records of a run."""
        return extract(block, self.choice or Choice.of("text"), self.options, self.name, first)

    @property
    def form(self) -> Form:
        return self.choice.form if self.choice else Form.TEXT

    @property
    def schema(self) -> Any:
        """That of Arrow, if its fields have types."""
        return None

    def facts(self) -> dict[str, Any]:
        """How it is read."""
        choice = self.choice
        return {
            "format": self.format,
            "text_field": [it.name for it in choice.items] if choice else [],
            "id_field": choice.key.name if choice and choice.key else None,
        }

    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> contextlib.AbstractContextManager[Writer]:
        """Writes a file like this one, with `added` fields.

        If other inputs go into it too, its text is UTF-8.
        """
        raise InputError(f"{self.name}: {self.shape} cannot be written to one file")

    def require_room_for(self, added: Sequence[str]) -> None:
        """For a format that has no fields."""
        if added:
            raise InputError(
                f"{self.name}: it is read as {self.shape}, which cannot take the fields of "
                "mark=True; name an output like kept.jsonl or kept.csv"
            )

    def _fields(self, first: list[Rows]) -> tuple[Sequence[Field], str] | None:
        """Those of the `first` rows, if they show any, and the place to name in a message."""
        found = fields.survey(it for block in first for it in block.objects())
        return (found, first[0].places[0]) if found else None

    def _first_rows(self, blocks: list[Rows]) -> list[Rows]:
        """Those by which the fields are chosen."""
        first, room = [], rows.SURVEYED_ROWS
        for block in blocks:
            if room > 0:
                first.append(block.take(np.arange(min(room, len(block)))))
                room -= len(block)
        return first

    def _choose(self, blocks: list[Rows]) -> Choice | None:
        first = self._first_rows(blocks)

        def sample(field: Field) -> Iterator[Any]:
            some = (block.take(step) for block in first for step in steps(len(block), 10))
            values = (it for block in some for it in block.columns([field.path])[0])
            return (it for it in values if it is not None and not (isinstance(it, str) and not it))

        found = self._fields(first)
        return found and choose(found[0], sample, self.options, found[1])


def marks_for(count: int, rows: Iterable[int], values: Added) -> dict[str, list[Any]]:
    """Fields for `count` records, of which those at `rows` have these `values`, and others none."""
    marks: dict[str, list[Any]] = {name: [None] * count for name in values}
    for row, *own in zip(rows, *values.values(), strict=True):
        for column, value in zip(marks.values(), own, strict=True):
            column[row] = value
    return marks


def refuse_taken(added: Sequence[str], names: Container[str], place: str) -> None:
    if taken := next((name for name in added if name in names), None):
        raise InputError(f"{place}: it has a field {taken!r} already, which mark=True would add")
