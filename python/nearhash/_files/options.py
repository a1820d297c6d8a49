"""What the user said about some inputs. The rest is found out."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .guard import Guard


class Need(enum.Enum):
    """How many of the text fields that were given a file must have."""

    ALL = enum.auto()
    ONE = enum.auto()
    #: If it has none, it is read as if none was given.
    NONE = enum.auto()


class Form(enum.Enum):
    """What an item is."""

    TEXT = "texts"
    VECTOR = "vectors"
    CODE = "bit codes"


@dataclass(frozen=True)
class Options:
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    text_fields: tuple[str, ...] = ()
    #: The argument that gives those.
    text_option: str = "text_field="
    text_need: Need = Need.ALL
    id_field: str | None = None
    #: Whether the id field, the delimiter and the sheet may have been meant for other inputs only.
    is_second_side: bool = False
    #: That which the metric compares, if one is settled.
    form: Form | None = None
    #: Whether a text that spells a vector is one, even so.
    reads_printed_vectors: bool = False
    #: Whether a text such as `N/A` is no text.
    knows_missing_marks: bool = False
    #: Further fields whose values are wanted: those that must be there, with their arguments,
    required_fields: tuple[tuple[str, str], ...] = ()
    #: with the names that some of them have here instead,
    field_spellings: tuple[tuple[str, str], ...] = ()
    #: those that may be there,
    optional_fields: tuple[str, ...] = ()
    #: and the one that ranks the records.
    ranking_field: str | None = None
    #: Whether a record that holds no text is to get one to be shown by.
    captions: bool = False
    #: Whether a record's fields other than its item and its id become its payload.
    payloads: bool = False
    #: Whether an export of an index is read as one.
    knows_exports: bool = False
    #: A directory that is no part of an input folder.
    excluded: Path | None = None
    threads: int = 1
    #: What was found in each file of a picture, so that a second reading need not decode it.
    decoded: dict[Path, Any] = field(default_factory=dict)
    #: For the cells that are written.
    guard: Guard = field(default_factory=Guard)
    #: Hears of each guess that could be wrong,
    notify: Callable[[str], object] = lambda _: None
    #: and of each number of bytes read.
    advance: Callable[[int], object] = lambda _: None
