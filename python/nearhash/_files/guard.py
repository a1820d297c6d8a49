"""Keeps users' texts from acting on a spreadsheet or on a terminal."""

from __future__ import annotations

import re

#: What a spreadsheet would run. A plain number with a sign is no formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*(?![+-]\d+(\.\d+)?\Z)[=+\-@＝＋－＠]")
#: Printing a table must not act on a terminal, and UTF-8 has no place for a lone surrogate.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def escaped(text: str) -> str:
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))


class Guard:
    """Puts an apostrophe before each cell that would be a formula, and counts those."""

    def __init__(self) -> None:
        self.count = 0

    def __call__(self, text: str) -> str:
        if not _FORMULA.match(text):
            return text
        self.count += 1
        return f"'{text}"
