"""What is printed. Keys, texts and names of files are the user's, and may hold anything."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TextIO

from .._datasets.notices import Notice

#: A column is padded to at most so many characters.
_WIDEST = 60
#: Like `text_field=`, `format="csv"` or `mark=True`.
_ARGUMENT = re.compile(
    r"(?<!\S)((?:(?:right_)?text|id|against)_field|against|delimiter|encoding|format|index|k|keep"
    r"|keywords|mark|metric|one_to_one|output|payloads|radius|report|same|scheduler|sheet|shingles|similar"
    r'|threads|threshold)=(?:"([^"]*)"|True)?(?![^\s,;:.])'
)


def harmless(text: str, stream: TextIO) -> str:
    """`text` with escapes for what a terminal would act on or `stream` could not encode."""
    if not text.isprintable():
        text = "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)
    encoding = stream.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(line: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(harmless(line, stream), file=stream)


def with_flags(message: str) -> str:
    """`message` with the arguments that it names spelt as the command has them."""

    def flag(found: re.Match[str]) -> str:
        name = found[1].replace("_", "-")
        return f"{'-' * min(2, len(name))}{name} {found[2] or ''}".strip()

    return _ARGUMENT.sub(flag, message)


def notify(message: str) -> None:
    """The terminal may be gone, which is no cause to stop."""
    from tqdm import tqdm

    with contextlib.suppress(OSError):
        tqdm.write(harmless(f"nearhash: {with_flags(message)}", sys.stderr), sys.stderr)


def flush_or_discard() -> None:
    """As it exits, Python would try again what cannot be written, and change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # noqa: PERF203
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def warnings_as_notices() -> Iterator[None]:
    """Python would show each with a line of code, which is not the user's."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        # These are about styles and extensions.
        warnings.filterwarnings("ignore", module="openpyxl")
        warnings.showwarning = lambda message, *_, **__: notify(str(message))
        yield


def as_json(value: object, stream: TextIO | None = None) -> None:
    """One line, in ASCII."""
    print(json.dumps(value), file=stream or sys.stdout)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(it) in "WF" for it in text)
    return len(text) + wide - sum(unicodedata.category(it) == "Mn" for it in text)


def table(rows: Iterable[Sequence[object]], stream: TextIO | None = None) -> None:
    """The first rows decide the widths, so that the rest can be streamed."""
    stream = stream or sys.stdout
    texts = (
        [f"{cell:.4g}" if isinstance(cell, float) else harmless(str(cell), stream) for cell in row]
        for row in rows
    )
    first = list(itertools.islice(texts, 1000))
    widths = [min(_WIDEST, max(map(_width, column))) for column in zip(*first, strict=True)]
    for row in itertools.chain(first, texts):
        cells = (it + " " * (width - _width(it)) for it, width in zip(row, widths, strict=True))
        print("  ".join(cells).rstrip(), file=stream)


def rows(
    columns: Sequence[str],
    values: Iterable[Sequence[object]],
    *,
    is_json: bool,
    has_payloads: bool = False,
) -> None:
    """A table, or a JSON array with an object for each row. Payloads are in the last column."""
    if not is_json:
        if has_payloads:
            values = ((*row[:-1], json.dumps(row[-1], ensure_ascii=False)) for row in values)
        table(itertools.chain([columns], values))
        return
    joint = "["
    for row in values:
        sys.stdout.write(joint + json.dumps(dict(zip(columns, row, strict=True))))
        joint = ",\n "
    print("[]" if joint == "[" else "]")


def facts(fields: Mapping[str, object], stream: TextIO | None = None) -> None:
    """A line for each field that has a value."""
    shown = [
        (name.replace("_", " "), f"{value:,}" if type(value) is int and name != "seed" else value)
        for name, value in fields.items()
        if value is not None
    ]
    table(shown, stream)


def summary(fields: Mapping[str, Any], stream: TextIO | None = None, *, is_json: bool) -> None:
    """That of `dedup` or `link`. In words, it ends with how the inputs were read."""
    if is_json:
        return as_json(fields, stream)
    readings = [it for name in ("inputs", "against") for it in fields.get(name, ())]
    left_out = ("inputs", "against", *(it for it in ("guarded", "passed_over") if not fields[it]))
    facts({name: it for name, it in fields.items() if name not in left_out}, stream)
    for reading in readings:
        name, count, format, *rest = reading.items()
        values = (
            (it, value if isinstance(value, list) else [value]) for it, value in rest if value
        )
        told = (f"{it.replace('_', ' ')} {' + '.join(map(repr, own))}" for it, own in values)
        more = f" and {count[1] - 1:,} more" * (count[1] > 1)
        say(f"{name[1]}{more}: {', '.join([format[1], *told])}", stream)
    return None
