"""`nearhash dedup`."""

from __future__ import annotations

import sys
from typing import Any

import click

from ..._files.outputs import STDOUT
from .. import options
from . import on_this_machine
from .request import Keep, Request


def _keep(_context: object, _parameter: object, text: str) -> Keep:
    rule, colon, field = text.partition(":")
    if not (rule in ("max", "min") and field) and (
        colon or rule not in ("first", "last", "longest")
    ):
        raise click.BadParameter(f"{text!r} is none of first, last, longest, max:FIELD, min:FIELD.")
    return Keep(rule, field)


@click.command(short_help="Drop the records that nearly repeat others.")
@options.inputs
@options.matching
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
    callback=_keep,
    help="Which of two matching records stays: first, last, longest, max:FIELD or min:FIELD.",
)
@click.option(
    "--against",
    metavar="INPUT",
    multiple=True,
    help="Drop only what matches this input or index, which stays as it is. May be repeated.",
)
@click.option(
    "--index", metavar="DIR", help="Drop what earlier runs stored here too, and store the rest."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.reading
@options.creating
@options.threads
@options.progress
@options.json
def dedup(scheduler: str | None, is_json: bool, **arguments: Any) -> None:
    """Drop each record that matches one that is kept.

    An INPUT is a file, a folder of shards or of text files, or - for standard input. By default,
    texts match at a Jaccard similarity of 0.8, vectors at a cosine of 0.95, and the recall is 0.99.
    """
    own = {
        name: arguments.pop(name)
        for name in ("names", "output", "report", "keep", "against", "index")
    }
    request = Request(**own, arguments=arguments)
    if request.output == request.report == STDOUT:
        raise click.UsageError("--output and --report cannot both be standard output.")
    if request.against and (request.index or not request.keep.is_first):
        cause = "it compares no records with each other, and stores none"
        raise click.UsageError(f"--against does not go with --index or --keep: {cause}.")
    if scheduler is None:
        summary = on_this_machine.run(request)
    else:
        from . import on_dask

        summary = on_dask.run(request, scheduler)
    stream = sys.stderr if STDOUT in (request.output, request.report) else sys.stdout
    summary.show(stream, is_json=is_json, has_report=request.report is not None)
