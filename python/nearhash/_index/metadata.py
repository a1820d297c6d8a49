"""`Index.meta`."""

from __future__ import annotations

import reprlib
from collections.abc import ItemsView, Iterator, Mapping, MutableMapping, ValuesView
from typing import Any

from .. import _core
from .._common import checks
from .._errors import InputError, decoding
from .._inputs.payloads import decode_payload, json_texts
from .connection import Connection

#: A name is part of a key of LMDB's, and those are short.
_MOST_NAME_BYTES = 400
_MISSING: Any = object()


class Metadata(MutableMapping[str, Any]):
    """Each method that changes it is one write, and each that reads it sees one commit."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __getitem__(self, name: str) -> Any:
        reader, stored = self._connection.reader(), None
        if isinstance(name, str) and len(encoded := _utf8(name)) <= _MOST_NAME_BYTES:
            stored = reader.metadata(encoded)
        if stored is None:
            raise KeyError(name)
        return decode_payload(stored)

    def __setitem__(self, name: str, value: Any) -> None:
        self._store(_entries({_checked(name): value}))

    def __delitem__(self, name: str) -> None:
        self.pop(name)

    def __iter__(self) -> Iterator[str]:
        return iter(all_metadata(self._connection.reader()))

    def __len__(self) -> int:
        return len(self._connection.reader().all_metadata())

    def __repr__(self) -> str:
        return repr(all_metadata(self._connection.reader()))

    def items(self) -> ItemsView[str, Any]:
        return all_metadata(self._connection.reader()).items()

    def values(self) -> ValuesView[Any]:
        return all_metadata(self._connection.reader()).values()

    def update(self, other: Any = (), /, **more: Any) -> None:
        self._store(_entries(dict(other, **more)))

    def setdefault(self, name: str, default: Any = None) -> Any:
        """Of several processes that offer a value, one sets it and all get it."""
        if (value := self.get(_checked(name), _MISSING)) is not _MISSING:
            return value
        entries = _entries({name: default})
        with self._connection.transaction():
            if name not in self:
                self._store(entries)
            return self[name]

    def pop(self, name: str, default: Any = _MISSING) -> Any:
        if name in self:
            with self._connection.transaction():
                if (value := self.get(name, _MISSING)) is not _MISSING:
                    self._store([(_utf8(name), None)])
                    return value
        if default is _MISSING:
            raise KeyError(name)
        return default

    def popitem(self) -> tuple[str, Any]:
        with self._connection.transaction():
            for name in self:
                return name, self.pop(name)
        raise KeyError("meta is empty")

    def clear(self) -> None:
        with self._connection.transaction():
            self._store([(_utf8(name), None) for name in self])

    def _store(self, entries: list[tuple[bytes, str | None]]) -> None:
        self._connection.write(lambda writer: writer.set_metadata(entries))


def all_metadata(reader: _core.Reader) -> dict[str, Any]:
    with decoding("meta"):
        return {
            name.decode("utf-8", "surrogatepass"): decode_payload(stored)
            for name, stored in reader.all_metadata()
        }


def _utf8(name: str) -> bytes:
    return name.encode("utf-8", "surrogatepass")


def _checked(name: object) -> str:
    if not isinstance(name, str) or len(_utf8(name)) > _MOST_NAME_BYTES:
        raise checks.refuse("a name in meta", f"a str of at most {_MOST_NAME_BYTES} bytes", name)
    return name


def _entries(values: Mapping[str, Any]) -> list[tuple[bytes, str | None]]:
    names = list(map(_checked, values))

    def fault(position: int, cause: str) -> InputError:
        return InputError(f"meta[{reprlib.repr(names[position])}] {cause}")

    return list(zip(map(_utf8, names), json_texts(list(values.values()), fault), strict=True))
