"""Options that several commands share."""

from __future__ import annotations

import functools
import json as _json
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from .._datasets.arguments import shingles_named
from .._files.names import FORMATS
from .._inputs.settings import METRICS
from .._inputs.shingles import Shingles

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _all(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    return lambda command: functools.reduce(lambda it, add: add(it), reversed(options), command)


class _GivenPath(os.PathLike[str]):
    """It keeps its spelling, which `Path` would not."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __fspath__(self) -> str:
        return self._text


def paths(names: Sequence[str]) -> list[os.PathLike[str]]:
    return list(map(_GivenPath, names))


def _shingles(_context: object, _parameter: object, text: str | None) -> Shingles | None:
    return shingles_named(text)


def _similar(_context: object, _parameter: object, texts: tuple[str, ...]) -> dict[str, float]:
    parts = [text.rpartition(":") for text in texts]
    for text, (field, _, least) in zip(texts, parts, strict=True):
        if not field or not re.fullmatch(r"\d+\.?\d*|\.\d+", least):
            raise click.BadParameter(f"{text!r} is not like name:0.8.")
    return {field: float(least) for field, _, least in parts}


def _where(_context: object, _parameter: object, text: str | None) -> Any:
    try:
        where = None if text is None else _json.loads(text)
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"it is not JSON: {error}.") from None
    if text is not None and not isinstance(where, dict):
        raise click.BadParameter("""it must be an object, like '{"lang": "en"}'.""")
    return where


where = click.option(
    "--where",
    metavar="JSON",
    callback=_where,
    help="Only the items whose payloads pass this filter.",
)
index = click.argument("index", type=click.Path(readable=False))
inputs = click.argument("names", metavar="INPUT...", nargs=-1, required=True)
json = click.option("--json", "is_json", is_flag=True, help="Print JSON.")
progress = click.option(
    "--progress/--no-progress",
    default=lambda: sys.stderr.isatty(),
    help="Show a bar on standard error. By default, if that is a terminal.",
)
threads = click.option("--threads", type=int, metavar="N", help="By default, one for each core.")
reading = _all(
    click.option(
        "--text-field",
        metavar="NAME",
        multiple=True,
        help="The field with the text, vector or code, like page.body. Several texts are joined.",
    ),
    click.option("--id-field", metavar="NAME", help="The field that names a record."),
    click.option("--format", type=click.Choice(FORMATS), help="By default, it is found out."),
    click.option("--encoding", metavar="NAME", help="That of a text; likewise."),
    click.option("--delimiter", metavar="C", help="The sign between a table's cells; likewise."),
    click.option("--sheet", metavar="NAME", help="That of a workbook; by default its first."),
)
conditions = _all(
    click.option(
        "--same",
        metavar="FIELD",
        multiple=True,
        help="Records match only if this field is equal. May be repeated.",
    ),
    click.option(
        "--similar",
        metavar="FIELD:T",
        multiple=True,
        callback=_similar,
        help="This field must reach the similarity T by itself too. May be repeated.",
    ),
)
matching = _all(
    click.option("--threshold", type=float, metavar="T", help="The least similarity of a match."),
    click.option("--radius", type=float, metavar="R", help="Or the greatest distance of one."),
    click.option("--recall", type=float, metavar="P", help="How surely each match is found."),
)
creating = _all(
    click.option(
        "--metric",
        type=click.Choice([name for name in METRICS if name != "lp"]),
        help="By default jaccard for texts; for vectors, cosine with a threshold and otherwise l2.",
    ),
    click.option(
        "--shingles",
        metavar="UNIT:N",
        callback=_shingles,
        help="words:5 by default, or like chars:3. A further :symbols keeps the likes of + and $ "
        "and evens out spaces, and :raw keeps case and punctuation.",
    ),
    click.option("--seed", type=int, metavar="N", help="The source of the hash functions."),
)
