"""Finds the fields that hold a record's item and its id."""

from __future__ import annotations

import enum
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from .._errors import InputError
from .records import Need, Options
from .values import id_of, is_conversation, is_vector, text_of, vector_of

#: The first is taken whenever it is there. Any other is taken only if it is alone.
TEXT_NAMES = (
    *("text", "content", "contents", "body", "document", "rawcontent", "fulltext"),
    *("sentence", "passage", "paragraph", "article", "message", "review", "comment"),
)
#: By preference.
ID_NAMES = ("id", "key", "docid", "documentid", "uid", "uuid")
_CONVERSATION_NAMES = ("messages", "conversations", "conversation")
_VECTOR_NAMES = ("embedding", "embeddings", "emb", "vector")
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


class Field(NamedTuple):
    path: Path
    kind: Kind

    @property
    def name(self) -> str:
        return ".".join(self.path)


class Choice(NamedTuple):
    """One field with a vector, or some whose texts are joined; and the one with the id."""

    items: tuple[Field, ...]
    key: Field | None

    @property
    def holds_vectors(self) -> bool:
        return self.items[0].kind is Kind.VECTOR

    @property
    def taken(self) -> list[str]:
        """The outermost fields that hold nothing else."""
        return [it.name for it in (*self.items, self.key) if it and len(it.path) == 1]

    def read(self, value_at: Callable[[Path], Any], place: str) -> tuple[Any, str | None]:
        """The item and the id of a record."""
        key = self.key and id_of(value_at(self.key.path), place, self.key.name)
        if self.holds_vectors:
            return vector_of(value_at(self.items[0].path), place, self.items[0].name), key
        texts = [text_of(value_at(it.path), place, it.name) for it in self.items]
        return " ".join(filter(None, texts)) or None, key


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
    return Kind.TEXT if isinstance(value, str | list | dict) else Kind.PLAIN


def choose(fields: Sequence[Field], options: Options, place: str) -> Choice:
    """By what the user said, or else by names and kinds."""
    outermost = [field for field in fields if len(field.path) == 1]
    names = [it.name for it in sorted(fields, key=lambda it: len(it.path))]
    listed = ", ".join(map(repr, names[:20])) + (", …" if len(names) > 20 else "")

    def find(wanted: str, among: Sequence[Field], option: str) -> Field | None:
        found = [it for it in among if it.path == (wanted,)]
        found = found or [it for it in among if it.name == wanted]
        found = found or [it for it in among if plain(it.name) == plain(wanted)]
        if len(found) > 1:
            raise InputError(f"{place}: several fields are named like {wanted!r}; see {option}")
        return found[0] if found else None

    def given(wanted: str, option: str) -> Field:
        if (found := find(wanted, outermost, option) or find(wanted, fields, option)) is None:
            raise InputError(f"{place}: {option} is {wanted!r}, but the fields are {listed}")
        return found

    def has(wanted: str) -> bool:
        return any(plain(it.name) == plain(wanted) for it in fields)

    if options.id_field is not None and (has(options.id_field) or not options.is_id_optional):
        key: Field | None = given(options.id_field, "--id-field")
    else:
        key = next(filter(None, (find(name, outermost, "--id-field") for name in ID_NAMES)), None)
    wanted = [it for it in options.text_fields if has(it) or options.text_need is Need.ALL]
    if wanted := wanted or [*options.text_fields] * (options.text_need is Need.ONE):
        items = tuple(given(name, options.text_option) for name in wanted)
        if len(items) > 1 and (
            vector := next((it for it in items if it.kind is Kind.VECTOR), None)
        ):
            raise InputError(f"{place}: {vector.name!r} holds vectors, which cannot be joined")
        return Choice(items, key)
    others = [it for it in outermost if it != key and it.kind is not Kind.PLAIN]
    if options.wants_vectors and (vectors := [it for it in others if it.kind is Kind.VECTOR]):
        others = vectors
    elif text := find(TEXT_NAMES[0], outermost, options.text_option):
        return Choice((text,), key)
    likely = _named_like_an_item(others)
    if len(likely or others) != 1:
        cause = f"choose the text with {options.text_option}; the fields are {listed}"
        raise InputError(f"{place}: {cause}")
    item = (likely or others)[0]
    if not likely or (item.kind is Kind.VECTOR and len(others) > 1):
        what = "vector" if item.kind is Kind.VECTOR else "text"
        options.notify(
            f"{place}: the {what} is taken from {item.name!r}; {options.text_option} overrides that"
        )
    return Choice((item,), key)


def _named_like_an_item(fields: list[Field]) -> list[Field]:
    def named(names: Sequence[str], *kinds: Kind) -> list[Field]:
        return [it for it in fields if plain(it.name) in names and it.kind in kinds]

    return (
        named(TEXT_NAMES, *Kind)
        or named(_CONVERSATION_NAMES, Kind.CONVERSATION)
        or named(_VECTOR_NAMES, Kind.VECTOR)
    )
