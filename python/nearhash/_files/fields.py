"""Finds the fields that hold a record's text and its id."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from .._errors import InputError
from .records import Options

#: The first is taken whenever it is there. Any other is taken only if it is alone.
TEXT_NAMES = (
    *("text", "content", "contents", "body", "document", "rawcontent", "fulltext"),
    *("sentence", "passage", "paragraph", "article", "message", "review", "comment"),
)
#: By preference.
ID_NAMES = ("id", "key", "docid", "documentid", "uid", "uuid")


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold() or name.strip()


def choose(
    names: Sequence[str], textual: Collection[str], options: Options, place: str
) -> tuple[int, int | None]:
    """The positions of the text and of the id among `names`. The `textual` ones are no numbers."""
    listed = ", ".join(map(repr, names[:20])) + (", …" if len(names) > 20 else "")

    def find(wanted: str, option: str) -> int | None:
        found = [at for at, name in enumerate(names) if name == wanted]
        found = found or [at for at, name in enumerate(names) if plain(name) == plain(wanted)]
        if len(found) > 1:
            raise InputError(f"{place}: several fields are named like {wanted!r}; see {option}")
        return found[0] if found else None

    def given(wanted: str, option: str) -> int:
        if (found := find(wanted, option)) is None:
            raise InputError(f"{place}: {option} is {wanted!r}, but the fields are {listed}")
        return found

    if options.id_field is not None:
        key: int | None = given(options.id_field, "--id-field")
    else:
        key = next((at for name in ID_NAMES if (at := find(name, "--id-field")) is not None), None)
    if options.text_field is not None:
        return given(options.text_field, "--text-field"), key
    if (text := find(TEXT_NAMES[0], "--text-field")) is not None:
        return text, key
    others = [at for at, name in enumerate(names) if at != key and name in textual]
    likely = [at for at in others if plain(names[at]) in TEXT_NAMES]
    if len(likely or others) != 1:
        raise InputError(f"{place}: choose the text with --text-field; the fields are {listed}")
    if not likely:
        options.notify(
            f"{place}: the text is taken from {names[others[0]]!r}; --text-field overrides that"
        )
    return (likely or others)[0], key
