"""`nearhash link`."""

from __future__ import annotations

import sys
from typing import Any

import click

from .._datasets import link as library
from .._datasets.link.request import METRICS
from .._datasets.link.result import Links
from .._files.guard import Guard
from .._files.objects import object_writer
from .._files.outputs import STDOUT
from . import options, terminal


@click.command(short_help="Match the records of two tables, or find the repeats in one.")
@click.argument("left")
@click.argument("right", required=False)
@click.option("--output", "-o", metavar="FILE", help="Write the matches here, with all fields.")
@click.option(
    "-k", type=click.IntRange(1), metavar="N", help="So many for each record; 1 by default."
)
@click.option("--threshold", type=float, metavar="T", help="Leave out weaker matches.")
@click.option("--radius", type=float, metavar="R", help="Or those that are further away.")
@click.option("--metric", type=click.Choice(METRICS), help="That of vectors or bit codes, or edit.")
@click.option("--one-to-one", is_flag=True, help="Use each right record at most once.")
@options.conditions
@click.option(
    "--ignore-punctuation",
    is_flag=True,
    help="Pass over dots, hyphens, slashes and apostrophes inside a word.",
)
@options.reading
@click.option(
    "--right-text-field",
    metavar="NAME",
    multiple=True,
    help="Like --text-field, if RIGHT has other names.",
)
@click.option("--scheduler", hidden=True)
@options.threads
@options.progress
@options.json
def link(scheduler: str | None, is_json: bool, **arguments: Any) -> None:
    """Find the best records of RIGHT for each record of LEFT, or the repeats in LEFT alone.

    Texts are compared by the TF-IDF of their runs of three characters, without case and accents.
    No better match is ever missed.
    """
    if scheduler is not None:
        raise click.UsageError(
            "link takes no --scheduler: its weights and matches need both tables whole."
        )
    links, output = library.link(**arguments), arguments["output"]
    if output:
        terminal.summary(links.summary, sys.stderr if output == STDOUT else None, is_json=is_json)
    elif is_json:
        with object_writer(sys.stdout.buffer, "rows.json", (), Guard()) as write:
            write(links)
    else:
        _print(links)


def _print(links: Links) -> None:
    width = 3 + ("groups" in links.summary)
    both = zip(links.rows(), links.texts(), strict=True)
    lines = ([*("" if it is None else it for it in row[:width]), *texts] for row, texts in both)
    terminal.rows([*links.columns[:width], "left text", "right text"], lines, is_json=False)
    if "threshold" in links.summary:
        terminal.notify(f"these are the pairs at the threshold {links.summary['threshold']:g}")
