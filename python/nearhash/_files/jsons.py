"""JSON Lines and JSON arrays. A record is an object or a string."""

from __future__ import annotations

import abc
import contextlib
import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from .._errors import InputError
from . import fields
from .records import Options, Reader, Record, Writer, require_small
from .text import Text
from .values import text_of

#: The fields are chosen from so many records, or from those that reach so many characters.
_SURVEYED, _SURVEYED_CHARACTERS = 100, 32 << 20
#: A long value is read on by at most about so many characters at a time.
_MOST_READ_ON = 1 << 26
#: Tabs and the like may stand in a string as they are.
_DECODER = json.JSONDecoder(strict=False)
_SPACE = re.compile(r"[ \t\r\n]*")

#: A value, its place and its text.
_Parsed = tuple[Any, str, str]


class _Json(Reader):
    family = "json"

    def __init__(self, text: Text, options: Options, choice: fields.Choice | None = None) -> None:
        self.name = text.name
        self.text = text
        #: It is made on the first objects.
        self.choice = choice
        self._options = options

    @abc.abstractmethod
    def values(self) -> Iterator[_Parsed]: ...

    def __iter__(self) -> Iterator[Record]:
        values = self.values()
        while self.choice is None and (chunk := _surveyed(values)):
            self._choose(chunk)
            yield from self._records(chunk)
            chunk.clear()
        yield from self._records(values)

    def _choose(self, values: list[_Parsed]) -> None:
        if objects := {place: it for it, place, _ in values if it and isinstance(it, dict)}:
            found = fields.survey(objects.values())
            self.choice = fields.choose(found, self._options, next(iter(objects)))

    def _records(self, values: Iterable[_Parsed]) -> Iterator[Record]:
        choice = self.choice
        self.holds_vectors = choice is not None and choice.holds_vectors
        for value, place, raw in values:
            if not isinstance(value, dict) and not self.holds_vectors:
                yield Record(text_of(value, place), None, place, raw, value=value)
            elif choice is None:
                yield Record(None, None, place, raw, value=value)
            else:
                item, name = choice.read(functools.partial(fields.member, value), place)
                payload = _others(value, choice.taken) if self._options.payloads else None
                yield Record(item, name, place, raw, 0, payload, value)

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        return [as_object(record.value) for record in records]


def _surveyed(values: Iterator[_Parsed]) -> list[_Parsed]:
    taken, characters = [], 0
    for value in itertools.islice(values, _SURVEYED):
        taken.append(value)
        if (characters := characters + len(value[2])) >= _SURVEYED_CHARACTERS:
            break
    return taken


def as_object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {"text": value}


def _others(value: object, taken: list[str]) -> dict[str, Any] | None:
    if not isinstance(value, dict):
        return None
    names = [fields.spelling(value, name) for name in taken]
    return {name: member for name, member in value.items() if name not in names} or None


def _malformed(place: str, error: Exception) -> InputError:
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    if isinstance(error, json.JSONDecodeError):
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
    return InputError(f"{place}: malformed JSON: {cause[0].lower()}{cause[1:]}")


class JsonLines(_Json):
    shape = "JSON Lines"

    def skim(self) -> Iterator[Record]:
        for number, line in enumerate(self.text.lines(), self.text.first_line):
            # Files that were joined leave their byte-order marks in the middle.
            if (line := line.removeprefix("\ufeff")) and not line.isspace():
                yield Record(None, None, f"{self.name}:{number}", line)

    def values(self) -> Iterator[_Parsed]:
        for record in self.skim():
            place, line = record.place, record.raw
            try:
                yield _DECODER.decode(line), place, line
            except (ValueError, RecursionError) as error:
                if line.strip() == "{":
                    cause = "a record must be on one line, or all records in one array"
                    raise InputError(f"{place}: {cause}") from None
                raise _malformed(place, error) from None

    def writer(
        self, out: IO[bytes], *, is_alone: bool
    ) -> contextlib.AbstractContextManager[Writer]:
        return self.text.line_writer(out, is_alone)


class JsonArray(_Json):
    shape = "a JSON array"

    def __init__(self, text: Text, options: Options) -> None:
        super().__init__(text, options)
        self._pieces = text.pieces()
        #: The text that is read, how much of it is used, and the line that this has reached.
        self._buffer, self._at, self._line = "", 0, 1
        self._ending = "]\n"

    def values(self) -> Iterator[_Parsed]:
        self._space()
        self._expect("[")
        space = self._space()
        for position in itertools.count():
            if position == 0 and self._buffer.startswith("]", self._at):
                self._expect("]")
                break
            value, raw = self._value()
            yield value, f"{self.name}[{position}]", space + raw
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
                value, end = _DECODER.raw_decode(self._buffer, self._at)
            except json.JSONDecodeError as error:  # noqa: PERF203
                line = self._line + self._buffer.count("\n", self._at, error.pos)
                may_be_cut = error.pos > len(self._buffer) - 16 or "Unterminated" in error.msg
                if not (may_be_cut and self._extend()):
                    raise _malformed(f"{self.name}:{line}", error) from None
            except (ValueError, RecursionError) as error:
                raise _malformed(f"{self.name}:{self._line}", error) from None
            else:
                # A number may go on in the next piece.
                length = end - self._at
                if end < len(self._buffer) - 2 or not self._extend():
                    return value, self._take(self._at + length)

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        joint = ""

        def write(records: Sequence[Record]) -> None:
            nonlocal joint
            for record in records:
                out.write(self.text.encode(joint + record.raw, is_alone=is_alone))
                joint = ","

        out.write(self.text.encode(self.text.mark(is_alone=is_alone) + "[", is_alone=is_alone))
        yield write
        out.write(self.text.encode(self._ending, is_alone=is_alone))
