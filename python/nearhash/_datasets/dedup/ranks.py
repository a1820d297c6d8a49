"""How good a record is, by the rule of `keep`."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
from typing import Any, NamedTuple

from ..._errors import InputError
from ..._files.records import Records
from ..._files.tables.rows import NUMBER
from ..._files.values import is_missing_mark
from ..notices import notify
from .request import Keep

#: The kinds of rank, the preferred first.
_NUMBER, _TEXT, _MISSING = range(3)


class Rank(NamedTuple):
    kind: int
    #: It is compared with others of its kind.
    value: object = None
    #: What an integer of more than 64 bits has beyond that value.
    rest: float = 0


#: Its comma may set off thousands or decimals.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
#: A date or a time whose text sorts as it does.
_SORTABLE = re.compile(r"\d{4}([-/.])\d\d(\1\d\d|\Z)|\d{8}T|\d\d:\d\d[\d:.]*\Z")
#: Any other number, amount or date would be put in the wrong order.
_UNSORTABLE = re.compile(r"\W{0,3}\d|\w{3,9}[.,]? \d{1,2}\b.*\b\d{4}\b")
_MOMENT = re.compile(
    r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?"
    r" ?(?:(Z|UTC|GMT)?(?:([+-])(\d\d?):?(\d\d)?)?)(?:\[.*\])?"
)


class Ranker:
    def __init__(self, keep: Keep) -> None:
        self._keep = keep
        #: Whether any record had a value in the field. It is open until there are records.
        self._has_field: bool | None = None
        #: Whether times with a zone were seen, and whether some without.
        self._zones = set[bool]()

    def ranks(self, records: Records) -> list[Rank]:
        match self._keep.rule:
            case "first":
                return [Rank(_NUMBER, 0)] * len(records)
            case "last":
                return [Rank(_NUMBER, position) for position in records.positions.tolist()]
            case "longest" if len(records) and not isinstance(records.items[0], str):
                raise InputError(
                    f'{records.places[0]}: it is no text, and keep="longest" is for texts'
                )
            case "longest":
                return [Rank(_NUMBER, len(text)) for text in records.items]
            case "largest":
                return [Rank(_NUMBER, pixels) for pixels in records.fields.get("pixels", ())]
        ranks = list(map(self._rank, records.fields.get(self._keep.field, ()), records.places))
        if ranks:
            self._has_field = self._has_field or any(it.kind != _MISSING for it in ranks)
        return ranks

    def prefers_largest(self) -> bool:
        """To be asked once all records are ranked."""
        if self._has_field is False:
            raise InputError(f"keep= is {self._keep}, but no record has a value in that field")
        if len(self._zones) > 1:
            self._zones.clear()
            notify(f"some times in {self._keep.field!r} have no zone, and are taken for UTC")
        return self._keep.rule != "min"

    def _rank(self, value: Any, place: str) -> Rank:
        """A number may be written as a text, as it is in a table. A time counts as its ISO text."""
        if isinstance(value, datetime.timedelta):
            value = value.total_seconds()
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return Rank(_MISSING)
        if isinstance(value, bool | float):
            return Rank(_NUMBER, float(value))
        text = value.isoformat() if hasattr(value, "isoformat") else str(value).strip()
        if not text or is_missing_mark(text):
            return Rank(_MISSING)
        if NUMBER.fullmatch(text) and not _AMBIGUOUS.fullmatch(text):
            if not text.lstrip("+-").isdigit() or len(text) > 300:
                return Rank(_NUMBER, float(text.replace(",", ".")))
            whole = int(text)
            rounded = whole if abs(whole) < 2**63 else float(whole)
            return Rank(_NUMBER, rounded, float(whole - int(rounded)))
        if moment := _MOMENT.fullmatch(text):
            with contextlib.suppress(OverflowError, ValueError):
                return Rank(_TEXT, self._in_utc(moment))
        is_unsortable = _UNSORTABLE.match(text) and not _SORTABLE.match(text)
        if isinstance(value, dict | list) or is_unsortable:
            raise InputError(
                f"{place}: keep= is {self._keep}, but {text[:40]!r} has no clear order; "
                "write numbers like 1234.5 and dates like 2024-12-31"
            )
        return Rank(_TEXT, re.sub(r"\A(\d{4})[/.](\d\d)[/.](\d\d)\Z", r"\1-\2-\3", text))

    def _in_utc(self, moment: re.Match[str]) -> str:
        *clock, fraction, zone, sign, hours, minutes = moment.groups("")
        offset = datetime.timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        local = datetime.datetime(*(int(it or 0) for it in clock))  # type: ignore[arg-type]
        self._zones.add(bool(zone or sign))
        return f"{(local + offset if sign == '-' else local - offset).isoformat()}.{fraction:0<9}"
