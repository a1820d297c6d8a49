"""Takes the chosen fields out of some rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.texts import Texts
from .._errors import InputError
from .choice import Choice
from .codes import code_of
from .fields import Field, Kind
from .options import Form, Options
from .records import Records
from .rows import Places, Rows
from .values import LONGEST_MARK, id_of, is_missing_mark, is_vector, text_of, vector_of

_Places = Places | list[str]


def extract(rows: Rows, choice: Choice, options: Options, name: str, first: int) -> Records:
    others = dict(choice.others)
    if ranking := options.ranking_field:
        # It may be in later records only.
        others.setdefault(ranking, Field(tuple(ranking.split(".")), Kind.PLAIN))
    wanted = [*choice.items, *others.values(), *filter(None, (choice.key, choice.caption))]
    is_whole = len(choice.items) == 1 and not _are_token_ids(choice)
    found = iter(rows.columns([it.path for it in wanted], choice.form if is_whole else None))
    parts, places = [next(found) for _ in choice.items], rows.places
    values = {it: next(found) for it in others}
    if ranking:
        values[ranking] = rows.typed(values[ranking])
    if choice.form is not Form.TEXT:
        items = _numbers(rows, parts, choice)
    else:
        parts = [_texts(*it, places) for it in zip(parts, choice.items, strict=True)]
        items = parts[0] if len(parts) == 1 else _joined(parts)
        if options.knows_missing_marks:
            items = _without_marks(items, parts, options, name)
    return Records(
        items,
        places,
        first + np.arange(len(rows)),
        choice.key and _ids(next(found), choice.key, places),
        values,
        rows.payloads(choice.taken) if options.payloads else None,
        choice.caption and [it if isinstance(it, str) else str(it or "") for it in next(found)],
        parts if choice.form is Form.TEXT and len(parts) > 1 else (),
    )


def _are_token_ids(choice: Choice) -> bool:
    return choice.form is Form.TEXT and choice.items[0].kind is Kind.VECTOR


def _ids(values: list[Any], field: Field, places: _Places) -> list[str | None]:
    return [
        (it.strip() or None) if type(it) is str else id_of(it, places[row], field.name)
        for row, it in enumerate(values)
    ]


def _texts(values: Any, field: Field, places: _Places) -> Any:
    if isinstance(values, Texts):
        return values.without_blanks()
    if field.kind is Kind.VECTOR:
        values = [" ".join(map(str, map(int, it))) if is_vector(it) else it for it in values]
    return [
        it if type(it) is str and it and not it.isspace() else text_of(it, places[row], field.name)
        for row, it in enumerate(values)
    ]


def _joined(parts: list[list[str | None]]) -> list[str | None]:
    return [" ".join(filter(None, texts)) or None for texts in zip(*parts, strict=True)]


def _without_marks(items: Any, parts: list[Any], options: Options, name: str) -> Any:
    """A record whose fields all say that they are missing has no text."""
    if isinstance(items, Texts):
        short = np.flatnonzero(items.sizes <= LONGEST_MARK)
        texts: Any = zip(short.tolist(), items.take(short), strict=True)
    else:
        texts = enumerate(parts[0])
    marked = [
        row
        for row, text in texts
        if (text is None or is_missing_mark(text))
        and items[row]
        and all(it[row] is None or is_missing_mark(it[row]) for it in parts[1:])
    ]
    if not marked:
        return items
    options.notify(
        f"{name}: the text {items[marked[0]].strip()!r} marks a missing value, so such a record "
        "counts as empty and matches nothing"
    )
    if isinstance(items, Texts):
        return items.replaced(dict.fromkeys(marked))
    for row in marked:
        items[row] = None
    return items


def _numbers(rows: Rows, parts: list[Any], choice: Choice) -> Any:
    """Vectors or codes."""
    places, name, values = rows.places, choice.items[0].name, parts[0]
    if len(parts) > 1:
        coordinates = zip(*map(rows.typed, parts), strict=True)
        return [_of_coordinates(it, choice, places[row]) for row, it in enumerate(coordinates)]
    if isinstance(values, np.ndarray):
        return values
    if choice.form is Form.CODE:
        return [code_of(it, choice.spelling, places[row], name) for row, it in enumerate(values)]
    return [vector_of(it, places[row], name) for row, it in enumerate(values)]


def _of_coordinates(values: tuple[Any, ...], choice: Choice, place: str) -> Any:
    if all(it is None for it in values):
        return None
    for value, field in zip(values, choice.items, strict=True):
        if not isinstance(value, int | float):
            raise InputError(f"{place}: the field {field.name!r} holds {value!r}, and no number")
    return np.array(values, np.float64)
