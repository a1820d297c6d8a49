"""Bit codes as the fields of records hold them: integers, digits, bytes, or lists."""

from __future__ import annotations

import decimal
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .values import is_missing_mark, is_printed_vector, is_vector, vector_of

_DECIMAL = re.compile(r"-?[0-9]{1,400}")


class Spelling(NamedTuple):
    """What one value does not show by itself."""

    #: Whether digits are decimal ones, and not hexadecimal.
    is_decimal: bool = False
    #: The bits of an integer, if those are not the index's or 64.
    bits: int | None = None


def spelling_of(sample: list[Any], field: str, notify: Callable[[str], object]) -> Spelling:
    texts = [it.strip() for it in sample if isinstance(it, str) and not is_missing_mark(it)]
    are_digits = bool(texts) and all(map(_DECIMAL.fullmatch, texts))
    # Hexadecimal digits are padded to whole bytes. Single bits are refused as ambiguous later.
    lengths, are_bits = {len(it) for it in texts}, not "".join(texts).strip("01")
    is_padded = len(lengths) == 1 and (are_bits or max(lengths) in (8, 16, 32, 64))
    is_decimal = are_digits and (not is_padded or any("-" in it for it in texts))
    if are_digits and not is_decimal and not are_bits:
        notify(f"{field!r} is read as hexadecimal, though it has only the digits 0 to 9")
    numbers = [int(it) for it in (texts if is_decimal else sample) if is_decimal or _is_whole(it)]
    is_signed = min(numbers, default=0) < 0
    bits = max((max(it, ~it).bit_length() + is_signed for it in numbers), default=0)
    if is_signed and bits <= 32:
        return Spelling(is_decimal, 32)
    return Spelling(is_decimal, -(-bits // 64) * 64 if bits > 64 else None)


def code_of(value: Any, spelling: Spelling, place: str, field: str) -> Any:
    """In a form that an index takes, or `None`."""
    subject = f"{place}: the field {field!r}"
    if isinstance(value, str):
        if is_printed_vector(value):
            value = np.asarray(vector_of(value, place, field)).astype(object).tolist()
            value = [int(it) if it.is_integer() else it for it in value]
        elif is_missing_mark(value) or not (value := value.strip()):
            return None
        elif spelling.is_decimal and not _DECIMAL.fullmatch(value):
            raise InputError(f"{subject} is no decimal number, as the first ones were")
        elif spelling.is_decimal:
            value = int(value)
    if _is_whole(value):
        return _of_integer(int(value), spelling.bits, subject)
    if isinstance(value, float):
        raise InputError(f"{subject} is a float, which has lost bits; read it as integers or text")
    if isinstance(value, list) and is_vector(value):
        return _of_list(value, subject)
    if isinstance(value, np.ndarray) and value.itemsize > 1:
        is_binary = np.count_nonzero(value) == np.count_nonzero(value == 1)
        return value.astype(np.uint8) if is_binary else _of_list(value.tolist(), subject)
    if hasattr(value, "ToBitString"):
        return np.frombuffer(value.ToBitString().encode(), np.uint8) == ord("1")
    # That of an `ImageHash`.
    bits = getattr(value, "hash", None)
    return np.ravel(bits).astype(bool) if isinstance(bits, np.ndarray) else value


def _is_whole(value: object) -> bool:
    if isinstance(value, decimal.Decimal):
        return value.is_finite() and value == value.to_integral_value()
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _of_integer(value: int, bits: int | None, subject: str) -> int | bytes:
    if bits is None:
        return value
    try:
        return value.to_bytes(bits // 8, "big", signed=value < 0)
    except OverflowError:
        raise InputError(f"{subject} has more than the {bits} bits of the first ones") from None


def _of_list(values: list[Any], subject: str) -> Any:
    """Its type is lost, so its values must tell single bits from bytes and from words."""
    if all(isinstance(it, bool) for it in values):
        return np.array(values)
    if {*values} <= {0, 1}:
        return np.array(values, np.uint8)
    if not all(map(_is_whole, values)):
        raise InputError(f"{subject} holds fractions, and so no bit code")
    if min(values) >= 0 and max(values) <= 255:
        return np.array(values, np.uint8)
    if min(values) >= -128 and max(values) <= 127:
        raise InputError(f"{subject} holds signed bytes; add 128 to each, or store them as int8")
    return b"".join(bytes(_of_integer(it, 64, subject)) for it in values)
