"""Checks of the arguments that several calls share."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from .._common import checks
from .._errors import InputError
from .._files.names import FORMATS
from .._files.options import Form, Options
from .._inputs.settings import BIT_METRICS, TEXT_METRICS
from .._inputs.shingles import Shingles, checked_shingles


class UsageError(InputError):
    """Arguments do not go together, whatever the data."""


def reading(
    *,
    text_field: object = None,
    id_field: object = None,
    format: object = None,
    encoding: object = None,
    delimiter: object = None,
    sheet: object = None,
    threads: object = None,
    **_: object,
) -> Options:
    """From those of a call's arguments that say how its inputs are read."""
    return Options(
        format=None if format is None else checks.one_of("format", format, FORMATS),
        encoding=encoding_named(encoding),
        delimiter=_delimiter(delimiter),
        sheet=_name("sheet", sheet),
        text_fields=field_names("text_field", text_field),
        id_field=_name("id_field", id_field),
        threads=checks.threads(threads),
    )


def form_of(metric: str | None) -> Form | None:
    if metric is None:
        return None
    return (
        Form.TEXT if metric in TEXT_METRICS else Form.CODE if metric in BIT_METRICS else Form.VECTOR
    )


def _name(argument: str, value: object) -> str | None:
    """A frame may name its columns by numbers."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, str | int)):
        raise checks.refuse(argument, "a name", value)
    return None if value is None else str(value)


def field_names(argument: str, value: object) -> tuple[str, ...]:
    """From one name or several."""
    are_several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    names: Any = value if are_several else [value]
    return tuple(name for it in names if (name := _name(argument, it)) is not None)


def least_similarities(similar: object) -> dict[str, float]:
    if similar is not None and not isinstance(similar, Mapping):
        raise checks.refuse("similar", 'a dictionary like {"name": 0.8}', similar)
    expected = "a threshold above 0 and at most 1"
    return {
        str(name): checks.real(f"similar[{name!r}]", least, expected, lambda it: 0 < it <= 1)
        for name, least in (similar or {}).items()
    }


def path_text(argument: str, value: object) -> str | None:
    if value is None:
        return None
    text = os.fsdecode(value) if isinstance(value, str | os.PathLike) else ""
    if not text or "\0" in text:
        raise checks.refuse(argument, "a path", value)
    return text


def encoding_named(name: Any) -> str | None:
    try:
        return None if name is None else "".encode(name).decode(name) + codecs.lookup(name).name
    except (LookupError, TypeError, ValueError):
        raise UsageError(f"there is no encoding named {name!r}") from None


def _delimiter(sign: object) -> str | None:
    sign = "\t" if sign in (r"\t", "tab") else sign
    if sign is not None and (not isinstance(sign, str) or len(sign) != 1 or sign in '"\r\n\0'):
        raise UsageError(f"delimiter= must be one character, and no quotation mark, not {sign!r}")
    return sign


def shingles_named(shingles: object) -> Shingles | None:
    """They may be spelt as on the command line."""
    if not isinstance(shingles, str):
        return None if shingles is None else checked_shingles(shingles)
    if not (parts := re.fullmatch(r"(words|chars)(?::(\d{1,9}))?((?::raw|:symbols)*)", shingles)):
        raise UsageError(f"{shingles!r} is not like words:5, chars:3:symbols or words:5:raw")
    return Shingles(parts[1], int(parts[2] or 5), ":raw" not in parts[3], ":symbols" in parts[3])
