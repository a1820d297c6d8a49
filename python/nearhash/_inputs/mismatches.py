"""Warns of a test that cannot do what its writer meant, because its field holds other things."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .._core import Filter, Reader
from .._errors import warn

#: The kinds of JSON, in the core's order.
_NULL, _BOOL, _NUMBER, _TEXT, _LIST, _OBJECT = range(6)
_NAMES = ("None", "booleans", "numbers", "texts", "lists", "objects")
_BY_FIRST = {"n": _NULL, "t": _BOOL, "f": _BOOL, '"': _TEXT, "[": _LIST, "{": _OBJECT}
#: The bits of a field's elements lie so much higher than those of its values.
_ELEMENTS = 8
_EQUALITIES = ("$eq", "$ne", "$in", "$nin")


class FieldTest(NamedTuple):
    field: str
    operator: str
    #: A bit for the kind of each operand other than `None`.
    kinds: int
    #: What passes it, or under `$ne` and `$nin` what does not.
    met: Filter


def kinds_of(operands: Sequence[str]) -> int:
    """From their JSON."""
    kinds = {_BY_FIRST.get(first, _NUMBER) for first in {text[0] for text in operands}}
    return sum(1 << kind for kind in kinds - {_NULL})


def warn_of_mismatches(tests: Sequence[FieldTest], reader: Reader) -> None:
    """The terms say at once what a field may hold. They also know of payloads that are gone, so a
    suspicion is checked before it is told."""
    fields, told = list({it.field for it in tests}), set[tuple[str, str]]()
    held = dict(zip(fields, reader.field_kinds(fields), strict=True))
    for test in (it for it in tests if it[:2] not in told):
        kinds = held[test.field]
        if advice := _on_lists(test, kinds, reader) or _on_kinds(test, kinds, reader):
            told.add((test.field, test.operator))
            warn(f"the field {test.field!r} {advice}")


def warn_of_absent_fields(fields: Sequence[str], reader: Reader, consequence: str) -> None:
    """An empty index is no sign of a misspelt name."""
    for field, held in zip(fields, reader.field_kinds(list(fields)), strict=True):
        # What lies behind a list has no terms.
        outer = [field[:at] for at, sign in enumerate(field) if sign == "."]
        may_be_there = held or any(it & 1 << _LIST for it in reader.field_kinds(outer))
        if (
            not may_be_there
            and reader.counts().live
            and not reader.count_where(Filter.exists(field))
        ):
            warn(f"no item's payload has the field {field!r}, {consequence}")


def _on_lists(test: FieldTest, held: int, reader: Reader) -> str | None:
    is_blind = test.operator in _EQUALITIES and test.kinds and not test.kinds & 1 << _LIST
    if not (is_blind and held & 1 << _LIST and _live_kinds(test.field, 1 << _LIST, reader)):
        return None
    way_out = "{'$contains_any': [...]}"
    way_out = f"{{'$not': {way_out}}}" if test.operator in ("$ne", "$nin") else way_out
    return f"holds lists, and {test.operator} does not look inside them; use {way_out}"


def _on_kinds(test: FieldTest, held: int, reader: Reader) -> str | None:
    values, elements = (held >> shift & 0b111110 for shift in (0, _ELEMENTS))
    # Of a list that holds lists or objects, or very many elements, the terms say no more.
    elements = 0b111110 if elements & 1 << _LIST else elements
    lacks_lists = test.operator == "$contains" and not values & 1 << _LIST
    tested = {"$contains": elements, "$contains_any": values & ~(1 << _LIST) | elements}
    found = tested.get(test.operator, values)
    if not lacks_lists and (not test.kinds or not found or test.kinds & found):
        return None
    if not (live := _live_kinds(test.field, values, reader)) or reader.count_where(test.met):
        return None
    if lacks_lists:
        return "holds no lists, so $contains finds nothing; use $eq, or in a text $substring"
    has = _spelt(found if test.operator in tested else live)
    on_dates = ". Dates count as texts" if test.operator.startswith(("$g", "$l")) else ""
    return (
        f"has {has} and no {_spelt(test.kinds)}, so {test.operator} meets no value; give one of "
        f"the type that is stored{on_dates}"
    )


def _live_kinds(field: str, kinds: int, reader: Reader) -> int:
    listed = (kind for kind in range(len(_NAMES)) if kinds >> kind & 1)
    return sum(1 << kind for kind in listed if reader.count_where(Filter.of_kind(field, kind)))


def _spelt(kinds: int) -> str:
    return " or ".join(name for kind, name in enumerate(_NAMES) if kinds >> kind & 1)
