"""Chooses the fields that hold a record's item and its id, and says where that is a guess."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from .._errors import InputError
from .codes import Spelling, spelling_of
from .fields import ID_NAMES, TEXT_NAMES, Field, Kind, plain
from .options import Form, Need, Options
from .values import is_printed_vector

_CONVERSATION_NAMES = ("messages", "conversations", "conversation")
_VECTOR_NAMES = ("embedding", "embeddings", "emb", "vector")
_CODE_NAME = re.compile(r"hash|code|fingerprint|digest")
#: Tokenizers' lists of whole numbers. All of them point in about one direction.
_TOKENS_NAME = re.compile(r"(?i:(^|[\W_])(ids|tokens|labels|mask)|(input|token)ids)\Z|[a-z]Ids\Z")
_VECTORS = Kind.VECTOR, Kind.PRINTED_VECTOR

#: The first values of a field that are not missing.
Sample: TypeAlias = Callable[[Field], Iterator[Any]]


class Choice(NamedTuple):
    #: The field with the item, or several whose texts are joined or whose numbers make a vector.
    items: tuple[Field, ...]
    form: Form
    key: Field | None = None
    #: Further fields, with the names by which they were asked for.
    others: tuple[tuple[str, Field], ...] = ()
    caption: Field | None = None
    #: That of bit codes.
    spelling: Spelling = Spelling()

    @classmethod
    def of(cls, name: str, form: Form = Form.TEXT, key: str | None = None) -> Choice:
        """For a format that has no fields of its own."""
        return cls((Field((name,), Kind.TEXT),), form, Field((key,), Kind.TEXT) if key else None)

    @property
    def taken(self) -> list[str]:
        """The outermost fields that hold nothing else."""
        return [it.name for it in (*self.items, self.key) if it and len(it.path) == 1]


def choose(fields: Sequence[Field], sample: Sample, options: Options, place: str) -> Choice:
    """By what the user said, or else by names and kinds."""
    return _Chooser(fields, sample, options, place).choice()


class _Chooser:
    def __init__(self, fields: Sequence[Field], sample: Sample, options: Options, place: str):
        self._sample, self._options, self._place = sample, options, place
        self._fields = fields
        self._outermost = [self._refined(it) for it in fields if len(it.path) == 1]
        names = [it.name for it in sorted(fields, key=lambda it: len(it.path))]
        self._listed = ", ".join(map(repr, names[:20])) + (", …" if len(names) > 20 else "")

    def choice(self) -> Choice:
        options, key = self._options, self._key()
        others = [it for it in self._outermost if it != key]
        items = self._named_items() or self._guessed_items(others)
        form, further = self._form(items), list[tuple[str, Field]]()
        for name, option in options.required_fields:
            further.append(
                (name, self._named(dict(options.field_spellings).get(name, name), option))
            )
        further += [
            (it, self._named(it, "keywords=")) for it in options.optional_fields if self._has(it)
        ]
        if (ranking := options.ranking_field) and self._has(ranking):
            further.append((ranking, self._named(ranking, "keep=")))
        choice = Choice(items, form, key, tuple(further))
        if form is Form.CODE:
            spelling = spelling_of([*self._sample(items[0])], items[0].name, self._notify)
            choice = choice._replace(spelling=spelling)
        if form is not Form.TEXT and options.captions:
            texts = [it for it in others if it.kind in (Kind.TEXT, Kind.CONVERSATION)]
            texts = [it for it in texts if it not in items]
            choice = choice._replace(caption=next(iter(_likely(texts) or texts), None))
        return choice

    def _refined(self, field: Field) -> Field:
        first = self._first(field) if field.kind is Kind.TEXT else []
        is_printed = first and all(map(is_printed_vector, first))
        return field._replace(kind=Kind.PRINTED_VECTOR) if is_printed else field

    def _first(self, field: Field) -> list[Any]:
        return list(itertools.islice(self._sample(field), 5))

    def _notify(self, notice: str) -> None:
        self._options.notify(f"{self._place}: {notice}")

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._place}: {cause}")

    def _has(self, wanted: str) -> bool:
        return any(plain(it.name) == plain(wanted) for it in self._fields)

    def _find(self, wanted: str, among: Sequence[Field], option: str) -> Field | None:
        found = [it for it in among if it.path == (wanted,)]
        found = found or [it for it in among if it.name == wanted]
        found = found or [it for it in among if plain(it.name) == plain(wanted)]
        if len(found) > 1:
            raise self._fault(f"several fields are named like {wanted!r}; see {option}")
        return found[0] if found else None

    def _named(self, wanted: str, option: str) -> Field:
        found = self._find(wanted, self._outermost, option)
        if (found := found or self._find(wanted, self._fields, option)) is None:
            raise self._fault(f"{option} is {wanted!r}, but the fields are {self._listed}")
        return found

    def _key(self) -> Field | None:
        name = self._options.id_field
        if name is not None and (self._has(name) or not self._options.is_second_side):
            return self._named(name, "id_field=")
        usual = (self._find(name, self._outermost, "id_field=") for name in ID_NAMES)
        return next(filter(None, usual), None)

    def _named_items(self) -> tuple[Field, ...]:
        given, need = self._options.text_fields, self._options.text_need
        wanted = [it for it in given if self._has(it) or need is Need.ALL]
        wanted = wanted or [*given] * (need is Need.ONE)
        return tuple(self._named(name, self._options.text_option) for name in wanted)

    def _guessed_items(self, fields: list[Field]) -> tuple[Field, ...]:
        form, option = self._options.form, self._options.text_option
        others = [it for it in fields if it.kind is not Kind.PLAIN]
        vectors = [it for it in others if it.kind in _VECTORS]
        codes = [it for it in fields if _CODE_NAME.search(plain(it.name))]
        if form in (Form.VECTOR, Form.CODE) and vectors:
            others = vectors
        elif form is Form.CODE and (codes or len(fields) == 1):
            others = codes or fields
        elif form is Form.VECTOR and not others and len(fields) > 1:
            self._notify(f"the vector is taken from all of {self._listed}; {option} overrides that")
            return tuple(fields)
        elif text := self._find(TEXT_NAMES[0], self._outermost, option):
            others = [text]
        likely = _likely(others)
        if len(likely or others) != 1:
            raise self._fault(f"choose the text with {option}; the fields are {self._listed}")
        item = (likely or others)[0]
        is_vector = item.kind is Kind.VECTOR or form in (Form.VECTOR, Form.CODE)
        embeddings = [it for it in vectors if it != item and _is_named_like_a_vector(it)]
        if not likely and plain(item.name) != TEXT_NAMES[0]:
            self._notify(self._taken_from(item, is_vector))
        elif embeddings and form is None and not is_vector:
            self._notify(
                f"the text is taken from {item.name!r}, and the vectors in {embeddings[0].name!r} "
                f'are passed over; {option} or metric="cosine" settles that'
            )
        elif item.kind is Kind.VECTOR and len(others) > 1:
            self._notify(self._taken_from(item, is_vector))
        return (item,)

    def _taken_from(self, item: Field, is_vector: bool) -> str:
        what, option = "vector" if is_vector else "text", self._options.text_option
        return f"the {what} is taken from {item.name!r}; {option} overrides that"

    def _form(self, items: tuple[Field, ...]) -> Form:
        wanted, (first, *more) = self._options.form, items
        if more:
            if vector := next((it for it in items if it.kind is Kind.VECTOR), None):
                raise self._fault(f"{vector.name!r} holds vectors, which cannot be joined")
            return Form.VECTOR if wanted is Form.VECTOR else Form.TEXT
        if wanted is Form.CODE:
            return wanted
        if first.kind is Kind.PRINTED_VECTOR:
            if wanted is Form.VECTOR or self._options.reads_printed_vectors:
                return Form.VECTOR
            if wanted is None:
                self._notify(
                    f'{first.name!r} is compared as text; if it holds vectors, give metric="cosine"'
                )
        if first.kind is not Kind.VECTOR:
            return Form.TEXT
        if wanted is Form.VECTOR or not self._holds_tokens(first):
            return Form.VECTOR
        if wanted is None:
            raise self._fault(
                f"{first.name!r} holds token ids, which are all alike as vectors; choose the text "
                f'with {self._options.text_option}, or name a metric: metric="jaccard" compares '
                "runs of ids"
            )
        return Form.TEXT

    def _holds_tokens(self, field: Field) -> bool:
        if not _TOKENS_NAME.search(field.path[-1]):
            return False
        return all(float(number).is_integer() for it in self._first(field) for number in it)


def names_numbers(name: str) -> bool:
    """Whether it is a usual name for a field of vectors or of codes."""
    return plain(name) in _VECTOR_NAMES or plain(name).endswith("hash")


def _is_named_like_a_vector(field: Field) -> bool:
    return re.search("emb|vec|feature", plain(field.name)) is not None


def _likely(fields: list[Field]) -> list[Field]:
    def named(names: Sequence[str], *kinds: Kind) -> list[Field]:
        return [it for it in fields if plain(it.name) in names and it.kind in kinds]

    return (
        named(TEXT_NAMES, *Kind)
        or named(_CONVERSATION_NAMES, Kind.CONVERSATION)
        or named(_VECTOR_NAMES, *_VECTORS)
    )
