"""The numbers that cells of text spell."""

from __future__ import annotations

import re
from decimal import Decimal

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,38}")
#: An exponent needs its sign or a point before it, or a code like 12e45 would be a number.
_FRACTION = re.compile(
    r"-?((0|[1-9][0-9]*)?\.[0-9]+([eE][+-]?[0-9]{1,3})?|[1-9][eE][+-][0-9]{1,3})"
)
_DECIMAL_COMMA = re.compile(r"-?([0-9]+|[1-9][0-9]{0,2}(\.[0-9]{3})+),[0-9]+([eE][+-]?[0-9]+)?")


def number_in(cell: str, *, has_decimal_comma: bool) -> int | float | None:
    """As programs write one. A text like 007 is none, nor is one that would lose digits."""
    text = cell.strip(" ") if len(cell) < 64 else ""
    if _INTEGER.fullmatch(text):
        return int(text)
    if has_decimal_comma and _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(".", "").replace(",", ".")
    if not _FRACTION.fullmatch(text):
        return None
    number, exact = float(text), Decimal(text)
    as_long = f"{number:.{len(exact.as_tuple().digits) - 1}e}"
    return number if exact in (Decimal(repr(number)), Decimal(as_long)) else None
