"""Arrays of vectors, and iterables of texts, vectors, codes or dictionaries."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Ints
from ..._errors import InputError
from ..._files.choice import Choice
from ..._files.options import Options
from ..._files.reader import Writer, refuse_taken
from ..._files.rows import Listed, Rows, in_blocks
from ..._files.vectors import Matrix, Vectors, npy_writer, rows_a_block
from ..._inputs.dataframes import is_cursor_row
from .held import Held, of_column, plain_value


class Array(Vectors, Held):
    format, shape = "array", "an array"

    def __init__(self, given: Any, array: NDArray[Any], name: str, options: Options) -> None:
        super().__init__(name, options)
        if array.ndim != 2 or np.ma.is_masked(given):
            found = "has masked values" if array.ndim == 2 else f"has {array.ndim} dimensions"
            raise InputError(f"{name} {found}, where a vector in each row is expected")
        self._given, self._array = given, array

    def __len__(self) -> int:
        return len(self._array)

    def _blocks(self) -> Iterator[NDArray[Any]]:
        step = rows_a_block(self._array[:1].nbytes)
        return (self._array[start : start + step] for start in range(0, len(self), step))

    def rows_at(self, positions: Ints) -> Matrix:
        return Matrix(self._places(positions), self._array[positions])

    def selected(self, positions: Ints) -> Any:
        return self._given[positions]

    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        return _with_fields(self.rows_at(np.arange(len(self))), added)

    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> contextlib.AbstractContextManager[Writer]:
        self.require_room_for(added)
        return npy_writer(out, self._array.dtype, self._array.shape[1])


class Values(Held):
    """Unless it is whole, it is read once, as it comes."""

    format, shape = "iterable", "an iterable"

    def __init__(self, given: Any, name: str, options: Options, *, is_whole: bool) -> None:
        super().__init__(name, options)
        self._given, self.is_whole = given, is_whole
        self._names = getattr(getattr(given, "dtype", None), "names", None)

    def _choose(self, blocks: list[Rows]) -> Choice | None:
        """Bare texts are the item, whatever field the other input of a call has it in."""
        if self.is_bare and self.options.is_second_side:
            self.options = of_column(None, self.options)[1]
        return super()._choose(blocks)

    def hold(self) -> None:
        self._given, self.is_whole = self._given if self.is_whole else list(self._given), True

    def __len__(self) -> int:
        return len(self._given)

    def read(self) -> Iterator[Rows]:
        rows = (
            (f"{self.name}[{at}]", value := self._object(it), None, _size_of(value))
            for at, it in enumerate(self._given)
        )
        return itertools.starmap(Listed, in_blocks(rows))

    def rows_at(self, positions: Ints) -> Rows:
        values = [self._object(self._given[at]) for at in positions.tolist()]
        return Listed(self._places(positions), values, [None] * len(values), 0)

    def selected(self, positions: Ints) -> Any:
        if isinstance(self._given, np.ndarray):
            return self._given[positions]
        kept = [self._given[at] for at in positions.tolist()]
        return tuple(kept) if isinstance(self._given, tuple) else kept

    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        return _with_fields(self.rows_at(np.arange(len(self))), added)

    def _object(self, value: Any) -> dict[str, Any]:
        if type(value) is str:
            self.is_bare = True
            return {"text": value}
        if names := self._names or getattr(value, "_fields", None):
            value = dict(zip(names, value, strict=True))
        elif hasattr(value, "keys") and not isinstance(value, Mapping):
            value = dict(value)
        elif is_cursor_row(value) or getattr(value, "shape", None) == (1,):
            value = value[0]
        value = plain_value(value)
        return value if isinstance(value, dict) else {"text": value}


def _size_of(value: dict[str, Any]) -> int:
    return sum(len(it) for it in value.values() if isinstance(it, str | bytes | list | np.ndarray))


def _with_fields(rows: Rows, added: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    for place, value in zip(rows.places, objects := rows.objects(), strict=True):
        refuse_taken(list(added), value, place)
    both = zip(objects, zip(*added.values(), strict=True), strict=True)
    return [it | dict(zip(added, values, strict=True)) for it, values in both]
