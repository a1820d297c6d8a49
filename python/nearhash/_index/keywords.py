"""The arguments of `index_keywords`, and those of a search by keywords."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

from .._common import checks
from .._errors import InputError
from .._inputs import dataframes
from .._inputs.mismatches import warn_of_absent_fields
from .connection import Connection


def index_keywords(connection: Connection, fields: object, language: object) -> None:
    names = checks.field_names("fields", fields)
    if not isinstance(language, str | None):
        raise checks.refuse("language", "a name such as 'english', or None", language)
    reader = connection.writable().reader()
    warn_of_absent_fields(names, reader, "so keywords find nothing in it")
    # Their order changes no score.
    connection.write(lambda it: it.index_keywords(sorted(names), language))


def texts_of(keywords: Any, *, count: int | None, has_items: bool) -> list[str]:
    """A text for each of `count` queries. Without items, there is a query for each text."""
    if isinstance(keywords, str):
        return [keywords] * (1 if count is None else count)
    if not isinstance(keywords, Iterable) or isinstance(keywords, bytes | Mapping | Set):
        raise checks.refuse("keywords", "a text, or a list with one for each query", keywords)
    texts = list(dataframes.as_list(dataframes.only_column(keywords, "keywords")))
    for row, text in enumerate(texts):
        if not isinstance(text, str):
            raise InputError(f"keywords must be texts, but row {row} is {reprlib.repr(text)}")
    if has_items and count is None:
        raise InputError("keywords is a list, which is for a batch; join the words of one query")
    if has_items and len(texts) != count:
        raise InputError(f"keywords has {len(texts)} texts for {count} queries")
    return texts
