"""Listing, counting and changing payloads."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._common import checks
from .._errors import InputError, MissingKeyError, warn
from .._inputs.keys import Keys
from .._inputs.mismatches import warn_of_absent_fields
from .._inputs.payloads import MAX_BYTES, MAX_DEPTH, decode_payload, json_texts
from .._naming import public
from . import lookup
from .connection import Connection, Opened
from .selection import Where, filter_of, keys_or_filter
from .tabular import Tabular

_TOKEN = re.compile(r"([0-9a-f]{1,8})-([0-9a-f]{1,8})-[0-9a-f]{8}")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Page(Tabular):
    """Some stored items, in the order of `Index.keys`. Iterating gives `(key, payload)`.

    Attributes:
        keys: An array of `int64`, or of `str` objects.
        payloads: A list with the payload of each.
        items: A list with each item, as `Index.get` gives it.
        next: What to give as `after` for the next page, or `None` on the last.
    """

    keys: NDArray[Any]
    payloads: list[Any]
    items: list[Any]
    next: str | None

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return zip(self.keys.tolist(), self.payloads, strict=True)

    def _columns(self) -> dict[str, Any]:
        return {"key": self.keys, "item": self.items, "payload": self.payloads}

    def __repr__(self) -> str:
        return f"<Page: {len(self):,} items{', the last' if self.next is None else ''}>"


def page(opened: Opened, where: Where | None, limit: object, after: object, offset: object) -> Page:
    most, passed = (
        min(checks.integer(*it), 2**32) for it in (("limit", limit, 1), ("offset", offset, 0))
    )
    if after is not None and passed:
        raise InputError("give after or offset, not both")
    reader, seed = opened.reader(), opened.settings.seed
    start = None if after is None else _bookmark(after, seed)
    found, end = reader.page(filter_of(where, reader), start, passed, most)
    payloads, items = map(decode_payload, found.payloads), map(opened.decode, found.items)
    return Page(found.keys, list(payloads), list(items), end and _token(end, seed))


def _token(bookmark: tuple[int, int], seed: int) -> str:
    """Its last part tells a token of another index, or one that was mangled."""
    text = "-".join(f"{number:x}" for number in bookmark)
    return f"{text}-{zlib.crc32(f'{text} {seed}'.encode()):08x}"


def _bookmark(token: object, seed: int) -> tuple[int, int]:
    parts = _TOKEN.fullmatch(token) if isinstance(token, str) else None
    if parts and _token(bookmark := (int(parts[1], 16), int(parts[2], 16)), seed) == token:
        return bookmark
    raise checks.refuse("after", "the `next` of a page of this index", token)


def count_by(opened: Opened, field: object, where: Where | None) -> dict[Any, int]:
    name, reader, counts = checks.field_name("field", field), opened.reader(), dict[Any, int]()
    found = reader.count_by(name, filter_of(where, reader))
    values = json.loads(b"[%b]" % b",".join(text for text, _ in found))
    for value, (_, count) in zip(values, found, strict=True):
        counts[value] = counts.get(value, 0) + count
    if not found:
        warn_of_absent_fields([name], reader, "so there is nothing to count")
    elif len(counts) < len(found):
        warn(f"the field {name!r} holds booleans and numbers; True counts with 1, and False with 0")
        return dict(sorted(counts.items(), key=lambda it: -it[1]))
    return counts


def update_payloads(
    connection: Connection, keys: Keys | None, where: Where | None, values: Any, drop: object
) -> int:
    reader, dropped = (
        connection.writable().reader(),
        checks.field_names("drop", () if drop is None else drop),
    )
    if not isinstance(values, Mapping | None):
        raise checks.refuse("values", "a dictionary of fields", values)
    if values is None and drop is None:
        raise InputError("give values to set, or fields to drop")
    names = checks.field_names("the names in values", list(values or ()))
    for name in set(names) & set(dropped):
        raise InputError(f"the field {name!r} is both in values and in drop")
    fields: list[tuple[str, str | None]] = [(name, None) for name in dropped]
    fields += [(name, _json_of(name, values[name])) for name in names if values]
    chosen = keys_or_filter(keys, where, reader)
    try:
        return connection.write(lambda it: it.edit_payloads(chosen, fields, MAX_BYTES))
    except MissingKeyError as error:
        raise lookup.missing(chosen[error.row]) from None


def _json_of(name: str, value: object) -> str:
    """It is encoded as deep as it will lie, so that the limit on that holds."""
    depth = min(name.count(".") + 1, MAX_DEPTH + 1)
    for _ in range(depth):
        value = [value]
    (text,) = json_texts([value], lambda _, cause: InputError(f"values[{name!r}] {cause}"))
    return text[depth:-depth]
