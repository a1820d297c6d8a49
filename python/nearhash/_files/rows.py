"""Some records of one input, as its format holds them."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._common.arrays import Ints, picked
from .._errors import InputError
from . import fields
from .fields import Path
from .options import Form

Object: TypeAlias = dict[str, Any]

#: The most characters of a record, as of a text in an index.
MOST_CHARACTERS = 1 << 28
#: A block of rows ends at so many, or at about so many bytes.
BLOCK_ROWS, BLOCK_BYTES = 8192, 8 << 20
#: The fields are chosen from so many records, or from those that reach so many bytes.
SURVEYED_ROWS, SURVEYED_BYTES = 100, 32 << 20


@dataclass(frozen=True)
class Places:
    """Where records are: `file:line`, or `file[position]` in a format without lines."""

    name: str
    numbers: Ints
    has_lines: bool

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, row: int) -> str:
        return self._text(self.numbers[row])

    def __iter__(self) -> Iterator[str]:
        return map(self._text, self.numbers.tolist())

    def take(self, rows: Ints) -> Places:
        return Places(self.name, self.numbers[rows], self.has_lines)

    def _text(self, number: int) -> str:
        return f"{self.name}:{number}" if self.has_lines else f"{self.name}[{number}]"


@dataclass(frozen=True)
class Rows(abc.ABC):
    places: Places | list[str]

    def __len__(self) -> int:
        return len(self.places)

    @property
    def nbytes(self) -> int:
        """About how many it holds on to, where that is known."""
        return 0

    @abc.abstractmethod
    def take(self, rows: Ints) -> Rows: ...

    @abc.abstractmethod
    def objects(self) -> list[Object]:
        """All fields of each."""

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        """A list of the values at each path.

        With a `form`, the first path leads to whole items. Those may come as `Texts` or a matrix.
        """
        objects = self.objects()
        return [[fields.member(it, path) for it in objects] for path in paths]

    def typed(self, values: list[Any]) -> list[Any]:
        """The values of a column, with numbers where the format has only texts that spell them."""
        return values

    def payloads(self, taken: Sequence[str]) -> list[Any]:
        """The fields of each other than the `taken` ones, or `None`."""

        def others(value: Object) -> Object | None:
            names = [fields.spelling(value, name) for name in taken]
            return {name: it for name, it in value.items() if name not in names} or None

        return list(map(others, self.objects()))

    def written(self) -> Iterable[bytes | memoryview] | None:
        """The UTF-8 of each, if its format is text."""
        return None

    def table(self) -> Any:
        """As an Arrow table, if its reader has a `schema`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Listed(Rows):
    """Rows that were read one by one."""

    #: Each as an object, or as whatever its kind of rows makes one of.
    values: list[Any]
    #: What the format's writer needs of each.
    raw: list[Any]
    size: int

    @property
    def nbytes(self) -> int:
        return self.size

    def take(self, rows: Ints) -> Listed:
        lists = {name: picked(getattr(self, name), rows) for name in ("places", "values", "raw")}
        return dataclasses.replace(self, **lists)

    def objects(self) -> list[Object]:
        return self.values

    def written(self) -> Iterable[bytes] | None:
        if not all(isinstance(it, str) for it in self.raw):
            return None
        return (it.encode("utf-8", "surrogatepass") for it in self.raw)


#: A place, a value, a raw form, and about their bytes.
Row: TypeAlias = tuple[str, Any, Any, int]


def in_blocks(rows: Iterable[Row]) -> Iterator[tuple[list[str], list[Any], list[Any], int]]:
    """The members of each `Listed`. The first has no more than are surveyed."""
    places, values, raws, size, most = list[str](), list[Any](), list[Any](), 0, SURVEYED_ROWS
    for place, value, raw, nbytes in rows:
        places.append(place)
        values.append(value)
        raws.append(raw)
        if (size := size + nbytes) >= BLOCK_BYTES or len(places) >= min(most, BLOCK_ROWS):
            yield places, values, raws, size
            places, values, raws, size, most = [], [], [], 0, BLOCK_ROWS
    if places:
        yield places, values, raws, size


def require_small(characters: int, place: str) -> None:
    if characters > MOST_CHARACTERS:
        cause = f"the record has more than {MOST_CHARACTERS:,} characters, which is the limit"
        raise InputError(f"{place}: {cause}")
