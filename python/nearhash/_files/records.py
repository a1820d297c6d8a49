"""What is compared of some records, whatever format they came in."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Ints, picked
from .._common.texts import Texts
from .._errors import InputError, RowError
from .rows import Places


@dataclass(frozen=True)
class Records:
    #: `Texts`, a matrix, or a list with `None` for a record that has no item.
    items: Any
    places: Places | list[str]
    #: Among all records of a run.
    positions: Ints
    ids: list[str | None] | None = None
    #: The values of further fields, by the names that were given.
    fields: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    payloads: list[Any] | None = None
    #: Texts to show in place of other items.
    captions: list[str] | None = None
    #: The texts of each field, if several were joined.
    parts: Sequence[list[str | None]] = ()

    @classmethod
    def none(cls) -> Records:
        return cls([], [], np.arange(0))

    def __len__(self) -> int:
        return len(self.positions)

    def names(self) -> list[str]:
        """A record is named by its id, or else by its place."""
        if self.ids is None:
            return list(self.places)
        return [name or self.places[row] for row, name in enumerate(self.ids)]

    def take(self, rows: Ints) -> Records:
        columns: dict[str, Any] = {
            name: picked(it, rows)
            for name, it in vars(self).items()
            if name not in ("fields", "parts") and it is not None
        }
        fields = {name: picked(it, rows) for name, it in self.fields.items()}
        return Records(**columns, fields=fields, parts=[picked(it, rows) for it in self.parts])

    def comparable(self, metric: str) -> Ints:
        """The rows that `metric` can compare: not those without an item, or with only zeros."""
        items, needs_any = self.items, metric in ("cosine", "tanimoto")
        if isinstance(items, Texts):
            return np.flatnonzero(items.sizes)
        if isinstance(items, np.ndarray):
            return np.flatnonzero(items.any(axis=1)) if needs_any else np.arange(len(self))
        if needs_any:
            return np.flatnonzero([it is not None and _has_any(it) for it in items])
        return np.flatnonzero([it is not None for it in items])

    @contextlib.contextmanager
    def blamed(self) -> Iterator[Any]:
        """The items. An error about one of their rows comes to name the record."""
        try:
            yield self.items
        except RowError as error:
            subject = "its payload" if error.part == "payload" else "it"
            raise InputError(f"{self.places[error.row]}: {subject} {error.cause}") from None


def _has_any(item: Any) -> bool:
    if isinstance(item, str | bytes):
        return bool(item.strip("0") if isinstance(item, str) else any(item))
    return bool(np.any(item))
