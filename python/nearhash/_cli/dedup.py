"""`nearhash dedup`."""

from __future__ import annotations

import dataclasses
import logging
import sys
from typing import Any

import click

from .._datasets import dedup as library
from .._datasets.dedup.request import Request
from .._files.outputs import STDOUT
from . import options, terminal

#: So many dropped records are shown if no report is written.
_SHOWN = 10


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A shell pattern after `--against` gives that one file, and makes inputs of the others."""
        line, rest = list(args), super().parse_args(ctx, args)
        inputs = ctx.params.get("data") or ()
        for at, word in enumerate(line):
            later = line[at + 1 + (word == "--against") :] if word.startswith("--against") else []
            if (
                word.partition("=")[0] == "--against"
                and later
                and later[0] in inputs[:-1] + inputs[1:]
            ):
                terminal.notify(
                    f"{later[0]} is an input to be cleaned; if it is meant for --against, give "
                    "each file its own --against, or name their folder"
                )
        return rest


@click.command(cls=_Command, short_help="Drop the records that nearly repeat others.")
@click.argument("data", metavar="INPUT...", nargs=-1, required=True)
@options.matching
@options.conditions
@click.option("--output", "-o", metavar="FILE", help="Write the kept records here.")
@click.option(
    "--report",
    metavar="FILE",
    help="List each dropped record with its match. With .html, a page to judge the threshold by.",
)
@click.option(
    "--keep",
    default="first",
    metavar="RULE",
    help="Which of two matching records stays: first, last, longest, of pictures largest, "
    "max:FIELD or min:FIELD.",
)
@click.option("--mark", is_flag=True, help="Write every record, with duplicate_of and similarity.")
@click.option(
    "--against",
    metavar="INPUT",
    multiple=True,
    help="Drop only what matches this input or index, which stays as it is. May be repeated.",
)
@click.option(
    "--against-field",
    metavar="NAME",
    multiple=True,
    help="Like --text-field, if the inputs of --against have other names.",
)
@click.option(
    "--index", metavar="DIR", help="Drop what earlier runs stored here too, and store the rest."
)
@click.option("--payloads", is_flag=True, help="Store the records' other fields in the index too.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.reading
@options.creating
@options.threads
@options.progress
@options.json
def dedup(data: tuple[str, ...], against: tuple[str, ...], is_json: bool, **arguments: Any) -> None:
    """Drop each record that matches one that is kept.

    An INPUT is a file, a folder of shards or of text files, or - for standard input. By default,
    texts match at a Jaccard similarity of 0.8, vectors at a cosine of 0.95, and the recall is 0.99.
    """
    if arguments["scheduler"] is not None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
    request = Request.checked(
        data=options.paths(data), against=options.paths(against) or None, **arguments
    )
    result = library.run(dataclasses.replace(request, most_listed=_SHOWN))
    stream = sys.stderr if STDOUT in (request.output, request.report) else sys.stdout
    if result.dropped and request.report is None and not is_json:
        terminal.table([[*result.dropped.columns], *result.dropped], stream)
        more = result.summary["dropped"] - len(result.dropped)
        terminal.say(f"and {more:,} more, which --report lists" if more else "", stream)
    terminal.summary(result.summary, stream, is_json=is_json)
