"""Options that several commands share."""

from __future__ import annotations

import codecs
import functools
import json as _json
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

from .._files.formats import FORMATS
from .._inputs.settings import METRICS
from .._inputs.shingles import Shingles

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _all(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    return lambda command: functools.reduce(lambda it, add: add(it), reversed(options), command)


def _encoding(_context: object, _parameter: object, name: str | None) -> str | None:
    try:
        return name and "".encode(name).decode(name) + codecs.lookup(name).name
    except (LookupError, ValueError):
        raise click.BadParameter(f"there is no encoding named {name!r}.") from None


def _shingles(_context: object, _parameter: object, text: str | None) -> Shingles | None:
    if text is None:
        return None
    if not (parts := re.fullmatch(r"(words|chars)(?::(\d{1,9}))?((?::raw|:symbols)*)", text)):
        raise click.BadParameter(f"{text!r} is not like words:5, chars:3:symbols or words:5:raw.")
    return Shingles(parts[1], int(parts[2] or 5), ":raw" not in parts[3], ":symbols" in parts[3])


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
        "text_fields",
        metavar="NAME",
        multiple=True,
        help="The field with the text or vector, like page.body. Several texts are joined.",
    ),
    click.option("--id-field", metavar="NAME", help="The field that names a record."),
    click.option("--format", type=click.Choice(FORMATS), help="By default, it is found out."),
    click.option("--encoding", metavar="NAME", callback=_encoding, help="Likewise."),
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
