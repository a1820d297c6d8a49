"""The arguments that say which items a call is about: `where`, `among` and `exclude`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._common import lazy
from .._errors import InputError
from .._inputs import dataframes
from .._inputs.keys import MAX_CHARACTERS, Keys, encode_keys

#: A filter on payloads.
Where: TypeAlias = Mapping[str, Any]
#: In a batch, these may have an entry for each query.
Wheres: TypeAlias = "Where | Sequence[Where | None]"
KeyLists: TypeAlias = "Keys | Iterable[Keys | None]"


def filter_of(
    where: Where | None, reader: _core.Reader | None = None, *, needs_condition: bool = False
) -> _core.Filter | None:
    """With a `reader`, it warns of tests that do not suit its payloads."""
    if where is None:
        return None
    with lazy.IMPORTING:
        from .._inputs.filters import encode_filter

    return encode_filter(where, reader, needs_condition=needs_condition)


def keys_or_filter(
    keys: Keys | None, where: Where | None, reader: _core.Reader, **options: bool
) -> Any:
    """For a write that takes one of the two."""
    if (keys is None) == (where is None):
        raise InputError(f"give keys or where{'' if keys is None else ', not both'}")
    return encode_keys(keys) if where is None else filter_of(where, reader, **options)


def filters_of(where: Any, count: int | None, reader: _core.Reader) -> list[_core.Filter | None]:
    """One for all queries, or one for each of `count`. One query by itself has no count."""
    if not isinstance(where, list | tuple):
        return [] if where is None else [filter_of(where, reader)]
    with lazy.IMPORTING:
        from .._inputs.filters import encode_filters

    _require_one_each("where", "filters", len(where), count)
    return encode_filters(where, reader)


def key_lists_of(name: str, keys: Any, count: int | None) -> list[_core.KeyList | None]:
    """The same for the keys in the argument `name`."""
    if keys is None:
        return []
    if (plain := _core.KeyList.of_plain(keys, MAX_CHARACTERS)) is not None:
        return [plain]
    if (entries := _entries(keys)) is None:
        return [key_list(keys, name)]
    _require_one_each(name, "lists of keys", len(entries), count)
    return [None if it is None else key_list(it, f"{name}[{at}]") for at, it in enumerate(entries)]


def key_list(keys: Any, name: str) -> _core.KeyList:
    return _core.KeyList.of_plain(keys, MAX_CHARACTERS) or _core.KeyList(encode_keys(keys, name))


def _entries(keys: Any) -> Sequence[Any] | None:
    """Its collections of keys, unless it is one itself. Rows of one key each, as a database cursor
    or a column of an array has them, are one collection."""
    if isinstance(keys, np.ndarray) and keys.ndim == 2:
        return None if keys.shape[1] == 1 else list(keys)
    is_column = dataframes.is_column(keys) or (isinstance(keys, np.ndarray) and keys.ndim == 1)
    if not (is_column or isinstance(keys, list | tuple)) or not len(keys):
        return None
    first = dataframes.plain(next(iter(keys)))
    if first is not None and not _is_collection(first):
        return None
    entries = list(dataframes.as_list(keys))
    are_rows = all(dataframes.is_cursor_row(it) for it in entries)
    return (
        None if are_rows or not all(it is None or _is_collection(it) for it in entries) else entries
    )


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | bytearray)


def _require_one_each(name: str, entries: str, given: int, count: int | None) -> None:
    if count is None:
        raise InputError(f"{name} is a list of {entries}, which is for a batch; this is one query")
    if given != count:
        raise InputError(f"{name} has {given} {entries} for {count} queries")
