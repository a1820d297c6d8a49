"""`nearhash link`."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import click

from ..._common import checks
from ..._errors import InputError
from ..._files.objects import Object, object_writer
from ..._files.outputs import STDOUT, Outputs
from ..._files.streams import STDIN
from .. import options, terminal
from ..indexes import DistanceColumn
from ..inputs import Inputs
from . import matching

_COLUMNS = ("left", "right", "similarity")


class _Table:
    """All records of one input."""

    def __init__(self, name: str, arguments: dict[str, Any]) -> None:
        self.names, self.texts, self.objects = list[str](), list[str | None](), list[Object]()
        self.columns: dict[str, None] = {}
        with Inputs([name], arguments, None).batches() as batches:
            for _, reader, records in batches:
                if reader.holds_vectors:
                    raise InputError(f"{reader.name}: it holds vectors, and link compares texts")
                self.names += [record.id or record.place for record in records]
                self.texts += [record.item for record in records]
                self.objects += (objects := reader.objects(records))
                self.columns |= dict.fromkeys(
                    [*reader.columns, *(key for it in objects for key in it)]
                )

    def fields(self, prefix: str, row: int | None) -> Object:
        values = {} if row is None else self.objects[row]
        return {f"{prefix}_{column}": values.get(column) for column in self.columns}


@click.command(short_help="Match the records of two tables.")
@click.argument("left")
@click.argument("right")
@click.option("--output", "-o", metavar="FILE", help="Write the matches here, with all fields.")
@click.option("-k", type=click.IntRange(1), default=1, metavar="N", help="So many for each record.")
@click.option("--threshold", type=float, metavar="T", help="Leave weaker matches empty.")
@click.option("--one-to-one", is_flag=True, help="Use each right record at most once.")
@options.reading
@click.option(
    "--right-text-field",
    "right_fields",
    metavar="NAME",
    multiple=True,
    help="Like --text-field, if RIGHT has other names.",
)
@click.option("--scheduler", hidden=True)
@options.threads
@options.progress
@options.json
def link(left: str, right: str, output: str | None, is_json: bool, **arguments: Any) -> None:
    """Find the best records of RIGHT for each record of LEFT.

    Texts are compared by the TF-IDF of their runs of three characters, without case and accents.
    No better match is ever missed.
    """
    if arguments["scheduler"] is not None:
        raise click.UsageError(
            "link takes no --scheduler: its weights and matches need both tables whole."
        )
    if left == right == STDIN:
        raise InputError("standard input can be read only once")
    radius = checks.radius("cosine", None, arguments["threshold"])
    rule = matching.Rule(arguments["k"], 1 if radius is None else radius, arguments["one_to_one"])
    theirs = {"text_fields": arguments["right_fields"] or arguments["text_fields"]}
    theirs |= {"text_option": "--right-text-field", "is_id_optional": True}
    with Outputs([left, right]) as outputs, contextlib.ExitStack() as stack:
        file = output and outputs.file(output)
        tables = _Table(left, arguments), _Table(right, arguments | theirs)
        matches = matching.link(tables[0].texts, tables[1].texts, rule, arguments)
        if not file or not output:
            _print(*tables, matches, is_json=is_json)
            return
        columns = [*_COLUMNS, *tables[0].fields("left", None), *tables[1].fields("right", None)]
        stack.enter_context(object_writer(file, output, columns, is_complete=True))(
            _rows(*tables, matches)
        )
        stack.close()
        outputs.publish()
    facts = {
        "left": len(matches),
        "right": len(tables[1].names),
        "matched": sum(map(bool, matches)),
    }
    (terminal.as_json if is_json else terminal.facts)(
        facts, sys.stderr if output == STDOUT else None
    )


def _pairs(matches: list[list[matching.Match]]) -> Iterator[tuple[int, int | None, float | None]]:
    """A left record without a match gets one empty pair."""
    similarity = DistanceColumn("cosine")
    for row, own in enumerate(matches):
        if not own:
            yield row, None, None
        for distance, other in own:
            yield row, other, round(similarity(distance), 6)


def _rows(left: _Table, right: _Table, matches: list[list[matching.Match]]) -> Iterator[Object]:
    for row, other, similarity in _pairs(matches):
        values = left.names[row], None if other is None else right.names[other], similarity
        head = dict(zip(_COLUMNS, values, strict=True))
        yield head | left.fields("left", row) | right.fields("right", other)


def _print(
    left: _Table, right: _Table, matches: list[list[matching.Match]], *, is_json: bool
) -> None:
    if is_json:
        with object_writer(sys.stdout.buffer, "rows.json", ()) as write:
            write(_rows(left, right, matches))
        return
    lines = (
        (left.names[row], "", "", left.texts[row] or "", "")
        if other is None
        else (left.names[row], right.names[other], similarity, left.texts[row], right.texts[other])
        for row, other, similarity in _pairs(matches)
    )
    terminal.rows([*_COLUMNS, "left text", "right text"], lines, is_json=False)
