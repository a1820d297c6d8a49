"""Two texts as short excerpts, with what differs marked."""

from __future__ import annotations

import collections
import difflib
import enum
import itertools
import re
from typing import TypeAlias

#: A word with the space after it. In scripts without spaces, each character is one.
_TOKEN = re.compile(r"(?:[^\W\u0e00-\u109f\u3040-\u9fff]{1,30}|\S)\s*|\s+")
#: Texts of up to so many characters are compared letter by letter.
_SHORT = 60
#: At most so many characters of a text are looked at, so many tokens compared,
_SEARCHED, _COMPARED = 1 << 20, 800
#: and so many characters shown.
_SHOWN = 1200
#: So many tokens stay around a difference.
_CONTEXT = 12


class Kind(enum.Enum):
    SAME = enum.auto()
    DIFFERENT = enum.auto()
    #: Stands for text that is not shown.
    OMITTED = enum.auto()


Excerpt: TypeAlias = list[tuple[Kind, str]]
_OMISSION = Kind.OMITTED, ""


def excerpts(left: str, right: str) -> tuple[Excerpt, Excerpt]:
    """They begin shortly before the first difference, or where one text lies within the other."""
    texts, is_short = (left, right), max(len(left), len(right)) <= _SHORT
    a, b = (list(it) if is_short else _TOKEN.findall(it[:_SEARCHED]) for it in texts)
    keys = [[token.strip().casefold() for token in tokens] for tokens in (a, b)]
    starts = _starts(*keys)
    compared = [it[start : start + _COMPARED] for it, start in zip(keys, starts, strict=True)]
    steps = difflib.SequenceMatcher(None, compared[0], compared[1], autojunk=False).get_opcodes()
    # Where both are cut off, the last difference may be only in where they are.
    if len(steps) > 1 and steps[-1][0] != "equal" and min(map(len, compared)) == _COMPARED:
        steps.pop()
    both = []
    for side, tokens in enumerate((a, b)):
        rest, excerpt = tokens[starts[side] :], [_OMISSION] * (starts[side] > 0)
        for tag, *ends in steps:
            run = rest[ends[2 * side] : ends[2 * side + 1]]
            excerpt += _shortened(Kind.SAME if tag == "equal" else Kind.DIFFERENT, run, is_short)
        is_cut = len(rest) > _COMPARED or len(texts[side]) > _SEARCHED
        both.append(_bounded(excerpt + [_OMISSION] * is_cut))
    return both[0], both[1]


def _starts(a: list[str], b: list[str]) -> tuple[int, int]:
    if len(a) > len(b):
        start_b, start_a = _starts(b, a)
        return start_a, start_b
    if len(b) <= _COMPARED:
        return 0, 0
    if 2 * len(a) > len(b):
        same = sum(
            1 for _ in itertools.takewhile(lambda it: it[0] == it[1], zip(a, b, strict=False))
        )
        start = 0 if same == len(b) else max(0, same - _CONTEXT)
        return start, start
    # Each shared run of three tokens says where the short text might begin in the long one.
    runs = {tuple(a[at : at + 3]): at for at in range(min(len(a), _COMPARED))}
    places = ((at, runs.get(tuple(b[at : at + 3]))) for at in range(len(b)))
    votes = collections.Counter(at - own for at, own in places if own is not None)
    return 0, max(0, max(votes, key=votes.__getitem__, default=0) - _CONTEXT)


def _shortened(kind: Kind, tokens: list[str], is_short: bool) -> Excerpt:
    if is_short or len(tokens) <= 5 * _CONTEXT:
        return [(kind, "".join(tokens))] * bool(tokens)
    return [(kind, "".join(tokens[:_CONTEXT])), _OMISSION, (kind, "".join(tokens[-_CONTEXT:]))]


def _bounded(excerpt: Excerpt) -> Excerpt:
    room, shown = _SHOWN, []
    for kind, text in excerpt:
        shown.append((kind, text[:room]))
        if (room := room - len(text)) < 0:
            return [*shown, _OMISSION]
    return shown
