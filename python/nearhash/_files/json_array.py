"""Records in one JSON array."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

from .._errors import InputError
from .jsons import DECODER, Json, Parsed, extended, malformed
from .options import Options
from .reader import Added, Writer
from .rows import Row, in_blocks, require_small
from .text import Text

#: A long value is read on by at most about so many characters at a time.
_MOST_READ_ON = 1 << 26
_SPACE = re.compile(r"[ \t\r\n]*")


class JsonArray(Json):
    format, shape = "json", "a JSON array"

    def __init__(self, text: Text, options: Options) -> None:
        super().__init__(text, options)
        self._pieces = text.pieces()
        #: The text that is read, how much of it is used, and the line that this has reached.
        self._buffer, self._at, self._line = "", 0, 1
        self._ending = "]\n"

    def read(self) -> Iterator[Parsed]:
        return itertools.starmap(Parsed, in_blocks(self._rows()))

    def _rows(self) -> Iterator[Row]:
        self._space()
        self._expect("[")
        space = self._space()
        for position in itertools.count():
            if position == 0 and self._buffer.startswith("]", self._at):
                self._expect("]")
                break
            value, raw = self._value()
            yield f"{self.name}[{position}]", value, space + raw, 2 * len(raw)
            space = self._space()
            if self._expect(",]") == "]":
                break
            space = self._space()
        self._ending = f"{space}]{self._space()}"
        if self._at < len(self._buffer):
            raise InputError(f"{self.name}:{self._line}: malformed JSON: more follows the array")

    def _extend(self) -> bool:
        """Reads at least as much again as is unused, so that a long value is parsed few times."""
        parts, added = [self._buffer[self._at :]], 0
        require_small(len(parts[0]), f"{self.name}:{self._line}")
        for piece in self._pieces:
            parts.append(piece)
            if (added := added + len(piece)) > min(len(parts[0]), _MOST_READ_ON):
                break
        self._buffer, self._at = "".join(parts), 0
        return len(parts) > 1

    def _take(self, end: int) -> str:
        taken, self._at = self._buffer[self._at : end], end
        self._line += taken.count("\n")
        return taken

    def _space(self) -> str:
        spaces = []
        while match := _SPACE.match(self._buffer, self._at):
            spaces.append(self._take(match.end()))
            require_small(sum(map(len, spaces)), f"{self.name}:{self._line}")
            if self._at < len(self._buffer) or not self._extend():
                break
        return "".join(spaces)

    def _expect(self, signs: str) -> str:
        sign = self._take(self._at + 1)
        if not sign or sign not in signs:
            wanted, found = " or ".join(map(repr, signs)), repr(sign) if sign else "the end"
            raise InputError(
                f"{self.name}:{self._line}: malformed JSON: {found} instead of {wanted}"
            )
        return sign

    def _value(self) -> tuple[Any, str]:
        while True:
            try:
                value, end = DECODER.raw_decode(self._buffer, self._at)
            except json.JSONDecodeError as error:  # noqa: PERF203
                line = self._line + self._buffer.count("\n", self._at, error.pos)
                may_be_cut = error.pos > len(self._buffer) - 16 or "Unterminated" in error.msg
                if not (may_be_cut and self._extend()):
                    raise malformed(f"{self.name}:{line}", error) from None
            except (ValueError, RecursionError) as error:
                raise malformed(f"{self.name}:{self._line}", error) from None
            else:
                # A number may go on in the next piece.
                length = end - self._at
                if end < len(self._buffer) - 2 or not self._extend():
                    return value, self._take(self._at + length)

    @contextlib.contextmanager
    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> Iterator[Writer]:
        joint = ""

        def write(rows: Parsed, added: Added) -> None:
            nonlocal joint
            for raw in extended(rows, added) if added else rows.raw:
                out.write(self.text.encode(joint + raw, is_alone=is_alone))
                joint = ","

        out.write(self.text.encode(self.text.mark(is_alone=is_alone) + "[", is_alone=is_alone))
        yield write
        out.write(self.text.encode(self._ending, is_alone=is_alone))
