"""What is printed. Keys, texts and names of files are the user's, and may hold anything."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TextIO

from tqdm import tqdm

#: A column is padded to at most so many characters.
_WIDEST = 60


def harmless(text: str, stream: TextIO) -> str:
    """`text` with escapes for what a terminal would act on or `stream` could not encode."""
    if not text.isprintable():
        text = "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)
    encoding = stream.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(line: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(harmless(line, stream), file=stream)


def notify(message: str) -> None:
    """The terminal may be gone, which is no cause to stop."""
    with contextlib.suppress(OSError):
        tqdm.write(harmless(f"nearhash: {message}", sys.stderr), sys.stderr)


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


def rows(columns: Sequence[str], values: Iterable[Sequence[object]], *, is_json: bool) -> None:
    """A table, or a JSON array with an object for each row."""
    if not is_json:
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
