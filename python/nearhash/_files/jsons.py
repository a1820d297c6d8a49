"""JSON Lines and JSON arrays. A record is an object or a string."""

from __future__ import annotations

import abc
import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

from .._errors import InputError
from . import fields
from .records import Options, Reader, Record, Writer, id_of, text_of
from .text import Text

#: The fields are chosen from so many records.
_SURVEYED = 100
#: Tabs and the like may stand in a string as they are.
_DECODER = json.JSONDecoder(strict=False)
_SPACE = re.compile(r"[ \t\r\n]*")

#: A value, its place and its text.
_Parsed = tuple[Any, str, str]
#: The names of the text and of the id.
Fields = tuple[str, str | None]


class _Json(Reader):
    def __init__(self, text: Text, options: Options, chosen: Fields | None = None) -> None:
        self.name = text.name
        self.text = text
        #: They are chosen from the first objects.
        self.fields = chosen
        self._options = options

    @abc.abstractmethod
    def values(self) -> Iterator[_Parsed]: ...

    def __iter__(self) -> Iterator[Record]:
        values = self.values()
        while chunk := list(itertools.islice(values, _SURVEYED)):
            objects = [
                (value, place) for value, place, _ in chunk if value and isinstance(value, dict)
            ]
            if self.fields is None and objects:
                self.fields = self._choose([value for value, _ in objects], objects[0][1])
            text_field, id_field = self.fields or (None, None)
            for value, place, raw in chunk:
                if isinstance(value, dict):
                    text = text_of(_member(value, text_field), place, text_field)
                    name = id_of(_member(value, id_field), place, id_field)
                    payload = (
                        _others(value, text_field, id_field) if self._options.payloads else None
                    )
                    yield Record(text, name, place, raw, payload=payload)
                else:
                    yield Record(text_of(value, place), None, place, raw)

    def _choose(self, objects: list[dict[str, Any]], place: str) -> Fields:
        names, seen = [], set[str]()
        for value in objects:
            # Records may spell one field in several ways.
            names += [name for name in value if fields.plain(name) not in seen]
            seen.update(map(fields.plain, value))
        textual = {
            name
            for value in objects
            for name in value
            if isinstance(value[name], str | list | dict)
        }
        text, key = fields.choose(names, textual, self._options, place)
        return names[text], None if key is None else names[key]


def _spelling(value: dict[str, Any], field: str | None) -> str | None:
    """The name under which this record has a field."""
    if field is None or field in value:
        return field
    wanted = fields.plain(field)
    return next((name for name in value if fields.plain(name) == wanted), None)


def _member(value: dict[str, Any], field: str | None) -> Any:
    return None if (name := _spelling(value, field)) is None else value[name]


def _others(value: dict[str, Any], *taken: str | None) -> dict[str, Any] | None:
    names = [_spelling(value, field) for field in taken]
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
        parts = [self._buffer[self._at :]]
        for piece in self._pieces:
            parts.append(piece)
            if sum(map(len, parts)) > 2 * len(parts[0]):
                break
        self._buffer, self._at = "".join(parts), 0
        return len(parts) > 1

    def _take(self, end: int) -> str:
        taken, self._at = self._buffer[self._at : end], end
        self._line += taken.count("\n")
        return taken

    def _space(self) -> str:
        space = ""
        while match := _SPACE.match(self._buffer, self._at):
            space += self._take(match.end())
            if self._at < len(self._buffer) or not self._extend():
                break
        return space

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
