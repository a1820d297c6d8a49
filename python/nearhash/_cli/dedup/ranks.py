"""How good a record is, by the rule of `--keep`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

from ..._errors import InputError
from ..._files import fields
from ..._files.records import Reader, Record
from ..._files.tables.rows import NUMBER
from .request import Keep

#: The kinds of rank, the preferred first.
_NUMBER, _TEXT, _MISSING = range(3)
#: A kind, and a value that is compared with others of that kind.
Rank: TypeAlias = tuple[int, object]

#: Its comma may set off thousands or decimals.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
#: A date or a time whose text sorts as it does.
_SORTABLE = re.compile(r"\d{4}([-/.])\d\d(\1\d\d|\Z)|\d{8}T|\d\d:\d\d[\d:.]*\Z")
#: Any other number, amount or date would be put in the wrong order.
_UNSORTABLE = re.compile(r"\W{0,3}\d|\w{3,9}[.,]? \d{1,2}\b.*\b\d{4}\b")


class Ranker:
    def __init__(self, keep: Keep) -> None:
        self._keep = keep
        #: Whether any record had a value in the field. It is open until there are records.
        self._has_field: bool | None = None

    def ranks(self, reader: Reader, records: Sequence[Record], positions: range) -> list[Rank]:
        match self._keep.rule:
            case "first":
                return [(_NUMBER, 0)] * len(records)
            case "last":
                return [(_NUMBER, position) for position in positions]
            case "longest" if reader.holds_vectors and records:
                raise InputError(
                    f"{reader.name}: it holds vectors, and --keep longest is for texts"
                )
            case "longest":
                return [(_NUMBER, len(record.item)) for record in records]
        ranks, name = [], self._keep.field
        for record, value in zip(records, reader.objects(records), strict=True):
            path = [name] if fields.spelling(value, name) else name.split(".")
            ranks.append(self._rank(fields.member(value, path), record.place))
            self._has_field = self._has_field or ranks[-1][0] != _MISSING
        return ranks

    def prefers_largest(self) -> bool:
        """To be asked once all records are ranked."""
        if self._has_field is False:
            raise InputError(f"--keep is {self._keep}, but no record has a value in that field")
        return self._keep.rule != "min"

    def _rank(self, value: Any, place: str) -> Rank:
        """A number may be written as a text, as it is in a table. A time counts as its ISO text."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return _MISSING, None
        if isinstance(value, bool | float):
            return _NUMBER, float(value)
        text = value.isoformat() if hasattr(value, "isoformat") else str(value).strip()
        if NUMBER.fullmatch(text) and not _AMBIGUOUS.fullmatch(text):
            is_small = text.lstrip("+-").isdigit() and len(text) <= 20 and abs(int(text)) < 2**63
            return _NUMBER, int(text) if is_small else float(text.replace(",", "."))
        if isinstance(value, dict | list) or (
            _UNSORTABLE.match(text) and not _SORTABLE.match(text)
        ):
            raise InputError(
                f"{place}: --keep is {self._keep}, but {text[:40]!r} has no clear order; "
                "write numbers like 1234.5 and dates like 2024-12-31"
            )
        return (_TEXT, text) if text else (_MISSING, None)
