"""What all inputs in memory have in common."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np

from ..._common.arrays import Ints
from ..._common.progress import steps
from ..._errors import InputError
from ..._files import rows
from ..._files.options import Options
from ..._files.reader import Reader, Writer
from ..._files.rows import Places, Rows
from ..._inputs.dataframes import is_missing, plain
from ..._inputs.items.vectors import from_tensor

#: So deep a value is made plain. What lies deeper is refused where it is used.
_DEEPEST = 32


class Held(Reader):
    """It is named by its argument, and its records are known by their positions."""

    shape = "a table in memory"
    #: Whether it can give any of its records again.
    is_whole = True
    #: Whether it holds items that are in no named field.
    is_bare = False

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def rows_at(self, positions: Ints) -> Rows: ...

    @abc.abstractmethod
    def selected(self, positions: Ints) -> Any:
        """These records, in the type that the user gave."""

    @abc.abstractmethod
    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        """All records with further fields, in that type if it can have fields."""

    def hold(self) -> None:
        """Makes it whole. It must not have been read."""

    def read(self) -> Iterator[Rows]:
        return map(self.rows_at, steps(len(self), rows.BLOCK_ROWS // 2 + 1))

    def names_at(self, positions: Ints) -> list[Any]:
        """Their ids as they are, or else their labels."""
        labels = self._labels_at(positions)
        if self.choice is None or self.choice.key is None or not len(positions):
            return labels
        (ids,) = self.rows_at(positions).columns([self.choice.key.path])
        return [label if it is None else it for it, label in zip(ids, labels, strict=True)]

    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> contextlib.AbstractContextManager[Writer]:
        raise InputError(
            f"output= must name its format, like kept.parquet or kept.jsonl, for {self.shape}"
        )

    def _labels_at(self, positions: Ints) -> list[Any]:
        return list(positions.tolist())

    def _places(self, positions: Ints) -> Places:
        return Places(self.name, positions, has_lines=False)


def of_column(name: object, options: Options) -> tuple[str, Options]:
    """The name of the one field of a bare column, and options that choose it."""
    field = name if isinstance(name, str) and name else "text"
    return field, dataclasses.replace(options, text_fields=(field,))


def plain_values(values: list[Any]) -> list[Any]:
    """As a file would give them: with `None` for what is missing, and lists for other sequences."""
    kinds = set(map(type, values))
    if kinds <= {str, int, bool, type(None)}:
        return values
    return [it if type(it) is str else plain_value(it) for it in values]


def plain_value(value: Any, room: int = _DEEPEST) -> Any:
    value = plain(value)
    if is_missing(value):
        return None
    if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
        return value.item()
    if isinstance(value := from_tensor(value), np.ndarray) or hasattr(value, "__dlpack__"):
        if (value := np.asarray(value)).dtype.kind in "biuf":
            return value
        value = value.tolist()
    if room and isinstance(value, Mapping):
        return {str(name): plain_value(it, room - 1) for name, it in value.items()}
    if room and isinstance(value, list | tuple) and not {*map(type, value)} <= {int, float}:
        return [plain_value(it, room - 1) for it in value]
    return list(value) if isinstance(value, tuple) else value
