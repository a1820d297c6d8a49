"""What the value of a field stands for: a text, a vector, an id, or nothing."""

from __future__ import annotations

import datetime
import json
import numbers
import os
import re
import uuid
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

#: Where the common layouts of conversations keep what was said, and by whom.
_SAID, _SPEAKER = ("content", "value", "text"), ("role", "from")
#: What programs and people write where a value is missing, in lower case.
_MISSING_MARKS = {
    *("n/a", "na", "n.a.", "n.a", "<na>", "nan", "nat", "null", "(null)", "\\n", "none", "nil"),
    *("-", "--", "---", "–", "—", "?", "(blank)", "unknown", "not available", "not applicable"),
    *("#n/a", "#value!", "#ref!", "#div/0!", "#name?", "#num!", "#null!"),
}
#: Spelt so, these are the names of people.
_NAMES = {"Na", "Nan", "Nat", "Nil", "Null"}
#: No mark has more bytes, even with some space around it.
LONGEST_MARK = 20
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
#: As JSON, NumPy and PostgreSQL print one. NumPy leaves out the middle of a long one.
_PRINTED_VECTOR = re.compile(rf"\s*[\[{{]\s*{_NUMBER}(?:[\s,]+(?:{_NUMBER}|\.\.\.))+\s*[\]}}]\s*")
_SPELT_OUT = (numbers.Number, datetime.date, datetime.time, datetime.timedelta, uuid.UUID)


def is_missing_mark(text: str) -> bool:
    bare = text.strip() if len(text) <= LONGEST_MARK else ""
    return bare.lower() in _MISSING_MARKS and bare not in _NAMES


def text_of(value: object, place: str, field: str | None = None) -> str | None:
    """A number is its digits, as it would be in a table. A conversation is what was said in it."""
    if isinstance(value, str):
        return None if not value or value.isspace() else value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if value is None or isinstance(value, int | float):
        return None if value is None or value != value else str(value)
    if isinstance(value, list) and (not value or is_conversation(value)):
        # Many conversations share one long instruction, which would make them all alike.
        turns = [turn for turn in value if not _is_instruction(turn)] or value
        return text_of("\n".join(filter(None, map(_said_in, turns))), place)
    what = "the record" if field is None else f"the field {field!r}"
    if isinstance(value, bytes):
        try:
            return text_of(value.decode(), place)
        except UnicodeDecodeError:
            raise InputError(f"{place}: {what} holds bytes that are not UTF-8") from None
    if isinstance(value, _SPELT_OUT):
        return str(value)
    kind = "an object" if isinstance(value, dict) else f"of type {type(value).__name__}"
    inner = f"{field}.{next(iter(value))}" if field and value and isinstance(value, dict) else None
    advice = f'; choose a part of it, as with text_field="{inner}"' if inner else ""
    raise InputError(f"{place}: {what} is {kind}, where a text is expected{advice}")


def is_conversation(value: object) -> bool:
    if not isinstance(value, list) or not all(isinstance(turn, dict) for turn in value):
        return False
    return any(name in turn for turn in value for name in (*_SAID, *_SPEAKER))


def _is_instruction(turn: dict[str, Any]) -> bool:
    return any(turn.get(name) in ("system", "developer") for name in _SPEAKER)


def _said_in(turn: dict[str, Any]) -> str:
    said: Any = next((turn[name] for name in _SAID if turn.get(name) is not None), [])
    parts = [*(said if isinstance(said, list) else [said]), turn.get("tool_calls")]
    texts = (part.get("text") or part if isinstance(part, dict) else part for part in parts)
    return "\n".join(
        it if isinstance(it, str) else json.dumps(it, default=str) for it in texts if it
    )


def is_vector(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf" and value.size > 0
    kinds = {*map(type, value)} if isinstance(value, list) else None
    return kinds in ({float}, {int}, {int, float}, {bool})


def is_printed_vector(value: object) -> bool:
    return isinstance(value, str) and _PRINTED_VECTOR.fullmatch(value) is not None


def vector_of(value: object, place: str, field: str) -> NDArray[Any] | None:
    if isinstance(value, str):
        return _parsed_vector(value, f"{place}: the field {field!r}")
    if value is None or (isinstance(value, list | np.ndarray) and not len(value)):
        return None
    if is_vector(value) and (vector := np.asarray(value)).dtype.kind in "biuf":
        return vector.ravel()
    raise InputError(f"{place}: the field {field!r} is no list of numbers, as the first one was")


def _parsed_vector(text: str, subject: str) -> NDArray[Any] | None:
    if "..." in text:
        raise InputError(f"{subject} holds a vector whose middle was left out when it was printed")
    if is_missing_mark(text) or not (parts := text.strip("[]{} \t\r\n").replace(",", " ").split()):
        return None
    try:
        return np.array(parts, np.float64)
    except ValueError:
        raise InputError(f"{subject} is no list of numbers, as the first one was") from None


def id_of(value: object, place: str, field: str | None) -> str | None:
    if isinstance(value, dict | list):
        raise InputError(f"{place}: the field {field!r} is no id; choose one with id_field=")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = printed(value) if isinstance(value, bytes) else value
    return None if text is None else str(text).strip() or None


def printed(value: bytes) -> str:
    """Bytes as the text that they spell, or else in hexadecimal."""
    try:
        text = value.decode()
    except UnicodeDecodeError:
        return value.hex()
    return text if "".join(text.split()).isprintable() else value.hex()


def json_form(value: Any) -> Any:
    """What stands in a converted file for a value of a type that JSON lacks."""
    if isinstance(value, bytes):
        return printed(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_text(value: Any) -> str:
    """For a format that has no place for the value's own type."""
    if not isinstance(value, str | int | float | list | tuple | dict):
        value = json_form(value)
    return (
        value
        if isinstance(value, str)
        else json.dumps(value, default=json_form, ensure_ascii=False)
    )
