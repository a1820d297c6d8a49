"""What the value of a field stands for: a text, a vector or an id."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

#: Where the common layouts of conversations keep what was said, and by whom.
_SAID, _SPEAKER = ("content", "value", "text"), ("role", "from")


def text_of(value: object, place: str, field: str | None = None) -> str | None:
    """A number is its digits, as it would be in a table. A conversation is what was said in it."""
    if isinstance(value, str):
        return None if not value or value.isspace() else value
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
    # Such as a date or a decimal.
    if not isinstance(value, dict | list):
        return str(value)
    kind = "an object" if isinstance(value, dict) else "of type list"
    inner = f"{field}.{next(iter(value))}" if field and value and isinstance(value, dict) else None
    advice = f"; choose a part of it, as with --text-field {inner}" if inner else ""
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
    return isinstance(value, list) and {*map(type, value)} in ({float}, {int}, {int, float})


def vector_of(value: object, place: str, field: str) -> NDArray[Any] | None:
    if value is None or (isinstance(value, list | np.ndarray) and not len(value)):
        return None
    if isinstance(value, np.ndarray) or is_vector(value):
        vector = np.asarray(value)
        if vector.dtype.kind in "iuf":
            return vector
    raise InputError(f"{place}: the field {field!r} is no list of numbers, as the first one was")


def id_of(value: object, place: str, field: str | None) -> str | None:
    if isinstance(value, dict | list):
        raise InputError(f"{place}: the field {field!r} is no id; choose one with --id-field")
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
