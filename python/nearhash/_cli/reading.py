"""The commands that read an index."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import click
import numpy as np

from .. import _index
from .._common.checks import SIMILARITIES
from .._datasets import indexes
from .._errors import InputError
from .._files.guard import Guard
from .._files.objects import Rows, row_writer
from .._files.outputs import Outputs
from .._files.records import Records
from .._index import Index
from .._index.index import KEYWORD_WEIGHT, settings_of
from .._index.results import NeighborsBatch
from .._inputs.settings import BIT_METRICS, TEXT_METRICS
from . import options, plot, terminal
from .inputs import inputs_for


@click.command(short_help="Find the items nearest to some queries.")
@options.index
@click.argument("queries", metavar="[QUERY]...", nargs=-1)
@click.option(
    "--input", "-i", "names", metavar="INPUT", multiple=True, help="Ask each of its records."
)
@click.option("-k", type=click.IntRange(1), metavar="N", help="At most so many for each query.")
@click.option("--keywords", metavar="TEXT", help="Rank by these words, alone or with each query.")
@click.option(
    "--keyword-weight",
    type=click.FloatRange(0, 1),
    default=KEYWORD_WEIGHT,
    metavar="W",
    help="Their share, by default a half.",
)
@options.where
@click.option("--payloads", "shows_payloads", is_flag=True, help="Show the payload of each hit.")
@options.matching
@options.reading
@options.threads
@options.progress
@options.json
def search(
    index: str, queries: tuple[str, ...], names: tuple[str, ...], is_json: bool, **arguments: Any
) -> None:
    """Find the 10 nearest items in INDEX, or with a threshold or a radius, all within it.

    A QUERY is a text, a vector like 1,0.5,2, or a bit code in hexadecimal.
    """
    has_keywords, has_items = arguments["keywords"] is not None, bool(queries or names)
    if not has_items and not has_keywords:
        raise click.UsageError("Give a QUERY, --input or --keywords.")
    if has_keywords and (arguments["radius"], arguments["threshold"]) != (None, None):
        raise click.UsageError(
            "--keywords finds the best -k items, and takes no threshold or radius."
        )
    # Unlike `Path.exists`, this takes a text that is too long for a name.
    if names and (file := next(filter(os.path.exists, queries), None)):
        raise click.UsageError(f"The QUERY {file!r} names a file; give each file its own --input.")
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(_index.open(index, readonly=True, threads=arguments["threads"]))
        column = indexes.DistanceColumn(settings_of(store).metric)
        inputs = stack.enter_context(inputs_for(index, names, arguments)) if names else None

        def chunks() -> Iterator[Records]:
            if not has_items:
                yield Records(None, ["the keywords"], np.arange(1), [arguments["keywords"]])
            for query in queries:
                place = f"the query {query!r}"
                yield Records([_item(query, column.metric)], [place], np.arange(1), [query])
            if inputs is not None:
                for batch in stack.enter_context(inputs.batches()):
                    yield batch.records.take(inputs.usable(batch, column.metric))

        rows = _hits(store, chunks(), column, arguments)
        header = [
            "query",
            "key",
            *[column.name] * has_items,
            *["score"] * has_keywords,
            "guarantee",
        ]
        has_payloads = arguments["shows_payloads"]
        terminal.rows(
            header + ["payload"] * has_payloads, rows, is_json=is_json, has_payloads=has_payloads
        )


def _item(query: str, metric: str) -> Any:
    if metric in TEXT_METRICS:
        return query
    if metric == "tanimoto" and not query.strip("01"):
        return query
    try:
        if metric in BIT_METRICS:
            return bytes.fromhex(query.removeprefix("0x"))
        return [float(number) for number in query.strip("[] ").replace(",", " ").split()]
    except ValueError:
        kind = "hexadecimal" if metric in BIT_METRICS else "a list of numbers"
        raise InputError(f"the query {query!r} is not {kind}; give a file with --input") from None


def _hits(
    index: Index,
    chunks: Iterable[Records],
    column: indexes.DistanceColumn,
    arguments: dict[str, Any],
) -> Iterator[Sequence[object]]:
    rule = {name: arguments[name] for name in ("radius", "threshold", "recall")}
    chosen = {"where": arguments["where"], "payloads": arguments["shows_payloads"]}
    for records in chunks:
        with records.blamed() as items:
            if rule["radius"] is None and rule["threshold"] is None:
                text, weight = arguments["keywords"], arguments["keyword_weight"]
                words = {
                    "keywords": None if text is None else [text] * len(records),
                    "keyword_weight": weight,
                }
                answers = index.search(
                    items, arguments["k"] or 10, recall=rule["recall"], **words, **chosen
                )
            else:
                answers = index.within(items, **rule, **chosen)
        assert isinstance(answers, NeighborsBatch)
        for name, hits in zip(records.names(), answers, strict=True):
            for rank, (key, distance) in enumerate(hits[: arguments["k"]]):
                payload = hits.payloads[rank : rank + 1] if hits.payloads else ()
                measures = [] if items is None else [column(distance)]
                measures += [] if hits.scores is None else [hits.scores.item(rank)]
                yield name, key, *measures, hits.guarantee, *payload


@click.command(short_help="List the items of an index that match each other.")
@options.index
@options.matching
@options.where
@click.option("--clusters", is_flag=True, help="List the connected groups instead.")
@click.option("--max-pairs", default=50_000_000, metavar="N", help="Refuse a longer answer.")
@click.option("--output", "-o", metavar="FILE", help="Write the list here.")
@options.threads
@options.progress
@options.json
def pairs(
    index: str,
    clusters: bool,
    max_pairs: int,
    output: str | None,
    threads: int | None,
    is_json: bool,
    **arguments: Any,
) -> None:
    """List the pairs of items in INDEX that match, by default at the index's own threshold."""
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(_index.open(index, readonly=True, threads=threads))
        outputs = stack.enter_context(Outputs([], index))
        column = indexes.DistanceColumn(settings_of(store).metric)
        file = None if output is None else outputs.file(output)
        columns = ("cluster", "key") if clusters else ("left", "right", column.name)
        rows: Rows
        if clusters:
            groups = enumerate(store.clusters(**arguments), 1)
            rows = ((number, key) for number, keys in groups for key in keys.tolist())
        else:
            found = store.pairs(**arguments, max_pairs=max_pairs)
            rows = ((left, right, column(distance)) for left, right, distance in found)
        if file is None or output is None:
            terminal.rows(columns, rows, is_json=is_json)
            return
        with row_writer(file, output, columns, Guard()) as write:
            write(rows)
        outputs.publish()


@click.command(short_help="Describe an index.")
@options.index
@click.option("--plot", "picture", metavar="FILE", help="Draw the plan's recall against distance.")
@options.json
def info(index: str, picture: str | None, is_json: bool) -> None:
    """Show the settings, the size and the plan of INDEX."""
    with _index.open(index, readonly=True) as store, Outputs([], index) as outputs:
        facts, plan = store.info(), store.plan
        if picture is not None:
            plot.recall(plan, facts, picture, outputs)
            outputs.publish()
    if is_json:
        terminal.as_json(facts)
        return
    terminal.facts(_in_words(facts))
    for line in ["", *str(plan).splitlines()]:
        terminal.say(line)


def _in_words(info: dict[str, Any]) -> dict[str, Any]:
    """`Index.info`, with the threshold beside the radius, and with labels that need no manual."""
    labels = {"removed": "removed, not yet erased", "tail": "not yet in buckets"}
    facts = {}
    for name, value in info.items():
        if name == "radius" and value is not None and info["metric"] in SIMILARITIES:
            facts["threshold"] = 1 - value
        facts[labels.get(name, name)] = value
    return facts
