"""The fields of records: their names and their kinds."""

from __future__ import annotations

import enum
import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from .values import is_conversation, is_vector

#: The first is taken whenever it is there. Any other is taken only if it is alone.
TEXT_NAMES = (
    *("text", "content", "contents", "body", "document", "rawcontent", "fulltext"),
    *("sentence", "passage", "paragraph", "article", "message", "review", "comment"),
)
#: By preference.
ID_NAMES = ("id", "key", "docid", "documentid", "uid", "uuid")
#: Fields are looked for so deep within objects.
DEEPEST = 8

#: The name of a field, and those within it.
Path: TypeAlias = tuple[str, ...]


class Kind(enum.Enum):
    #: A number, or nothing so far.
    PLAIN = enum.auto()
    TEXT = enum.auto()
    CONVERSATION = enum.auto()
    VECTOR = enum.auto()
    #: A text that spells a vector, like `[0.5, 1.0]`.
    PRINTED_VECTOR = enum.auto()


class Field(NamedTuple):
    path: Path
    kind: Kind

    @property
    def name(self) -> str:
        return ".".join(self.path)


@functools.lru_cache(1 << 12)
def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold() or name.strip()


def spelling(value: dict[str, Any], name: str) -> str | None:
    """The name under which this object has a field. Records may spell one in several ways."""
    if name in value:
        return name
    wanted = plain(name)
    return next((other for other in value if plain(other) == wanted), None)


def member(value: Any, path: Sequence[str]) -> Any:
    """What is at `path`, if anything. Through a list of objects, that is all their texts."""
    for depth, name in enumerate(path):
        if isinstance(value, list):
            parts = (member(it, path[depth:]) for it in value if isinstance(it, dict))
            return "\n".join(str(part) for part in parts if part is not None)
        if not isinstance(value, dict) or (spelt := spelling(value, name)) is None:
            return None
        value = value[spelt]
    return value


def survey(objects: Iterable[dict[str, Any]]) -> list[Field]:
    """The fields of some objects, and those within them."""
    found: dict[Path, Field] = {}

    def visit(value: dict[str, Any], outer: Path, outer_key: Path) -> None:
        spelt = set[str]()
        for name, inner in value.items():
            # Two spellings in one object are two fields.
            key = (*outer_key, name if plain(name) in spelt else plain(name))
            spelt.add(plain(name))
            known = found.setdefault(key, Field((*outer, name), Kind.PLAIN))
            if known.kind is Kind.PLAIN:
                found[key] = known._replace(kind=_kind_of(inner))
            for part in inner[:10] if isinstance(inner, list) else [inner]:
                if isinstance(part, dict) and len(key) < DEEPEST:
                    visit(part, known.path, key)

    for value in objects:
        visit(value, (), ())
    return list(found.values())


def _kind_of(value: object) -> Kind:
    if is_vector(value):
        return Kind.VECTOR
    if is_conversation(value):
        return Kind.CONVERSATION
    return Kind.TEXT if isinstance(value, str | bytes | list | dict) else Kind.PLAIN
