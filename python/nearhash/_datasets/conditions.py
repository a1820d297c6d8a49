"""What two records must have in common beside their items: `same` and `similar`."""

from __future__ import annotations

import hashlib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Flags
from .._errors import InputError
from .._files.records import Records
from .._files.values import id_of, is_missing_mark, text_of
from . import arguments


@dataclass(frozen=True)
class Conditions:
    same: tuple[str, ...]
    #: The least similarity of each field.
    similar: Mapping[str, float]

    @classmethod
    def checked(cls, same: object, similar: object) -> Conditions:
        return cls(arguments.field_names("same", same), arguments.least_similarities(similar))

    def __bool__(self) -> bool:
        return bool(self.same or self.similar)

    @property
    def fields(self) -> tuple[tuple[str, str], ...]:
        """Each with its argument."""
        return (*((it, "same=") for it in self.same), *((it, "similar=") for it in self.similar))

    def values_of(self, records: Records, notify: Callable[[str], object]) -> Values:
        def column(name: str, spelt: Callable[[Any, str, str], str | None]) -> list[str | None]:
            texts = [
                it if type(it) is str else spelt(it, records.places[row], name)
                for row, it in enumerate(records.fields[name])
            ]
            if marks := {it for it in set(texts) if it and is_missing_mark(it)}:
                notify(
                    f"{min(marks).strip()!r} in {name!r} marks a missing value, and equals nothing"
                )
            return [None if not it or it.isspace() or it in marks else it for it in texts]

        equal = [column(name, _plain_value) for name in self.same]
        similar = [column(name, text_of) for name in self.similar]
        is_full = [None not in it for it in zip(*equal, *similar, strict=True)]
        groups = list(zip(*equal, strict=True))
        salts = {it: _salt(it) for it in set(groups)}
        return Values(
            np.array(is_full) if self and len(records) else np.ones(len(records), bool),
            np.array([salts[it] for it in groups], np.uint64) if self.same else None,
            similar,
        )


@dataclass(frozen=True)
class Values:
    """Those of some records."""

    #: Whether each has all of them. One that has not matches nothing.
    is_full: Flags
    #: A number for each that is equal where the fields of `same` are.
    salts: NDArray[np.uint64] | None
    #: The texts of each field of `similar`.
    texts: list[list[str | None]]


def renaming(ours: Sequence[str], theirs: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """A text field that is also in a condition has on the other side the name in its place."""
    return tuple(zip(ours, theirs, strict=True)) if len(ours) == len(theirs) else ()


def _plain_value(value: Any, place: str, field: str) -> str | None:
    """A whole number is the same however it is stored."""
    if isinstance(value, dict | list | np.ndarray):
        raise InputError(f"{place}: the field {field!r} holds several values, and same= needs one")
    return None if value != value else id_of(value, place, field)


def _salt(values: tuple[str | None, ...]) -> int:
    folded = [unicodedata.normalize("NFC", (it or "").strip().casefold()) for it in values]
    return int.from_bytes(hashlib.blake2b(ascii(folded).encode(), digest_size=8).digest(), "big")
