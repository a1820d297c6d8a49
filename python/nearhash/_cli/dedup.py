"""`nearhash dedup`."""

from __future__ import annotations

import contextlib
import itertools
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from .._files import reports
from .._files.chunks import count_short, items_of
from .._files.folders import Files
from .._files.outputs import STDOUT, Outputs
from .._files.records import Reader, Record, Writer
from .._index import Index
from . import indexes, inputs, options
from .summary import Summary


@click.command(short_help="Drop the records that nearly repeat earlier ones.")
@options.inputs
@options.matching
@click.option("--output", "-o", metavar="FILE", help="Write the kept records here.")
@click.option("--report", metavar="FILE", help="List each dropped record with its match.")
@click.option(
    "--index", metavar="DIR", help="Drop what earlier runs stored here too, and store the rest."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.reading
@options.creating
@options.threads
@options.progress
@options.json
def dedup(
    names: tuple[str, ...],
    output: str | None,
    report: str | None,
    index: str | None,
    scheduler: str | None,
    is_json: bool,
    **arguments: Any,
) -> None:
    """Drop each record that matches an earlier one that is kept.

    An INPUT is a file, a folder of text files, or - for standard input. By default, texts match at
    a Jaccard similarity of 0.8, vectors at a cosine of 0.95, and the recall is 0.99.
    """
    if output == report == STDOUT:
        raise click.UsageError("--output and --report cannot both be standard output.")
    if scheduler is None:
        summary = _run(names, output, report, index, arguments)
    elif index is not None or arguments["threads"] is not None or output == STDOUT:
        raise click.UsageError("--scheduler does not go with --index, --threads or --output -.")
    else:
        from . import on_dask

        summary = on_dask.dedup(scheduler, names, output, report, arguments)
    stream = sys.stderr if STDOUT in (output, report) else sys.stdout
    summary.show(stream, is_json=is_json, has_report=report is not None)


def _run(
    names: tuple[str, ...],
    output: str | None,
    report: str | None,
    index: str | None,
    arguments: dict[str, Any],
) -> Summary:
    with contextlib.ExitStack() as stack:
        outputs = stack.enter_context(Outputs(names, index))
        batches = stack.enter_context(inputs.batches(names, arguments, index))
        first = inputs.first_of(batches)
        writers = stack.enter_context(contextlib.ExitStack())
        keep = _writer_of_kept(output, first[0], len(names) == 1, outputs, writers)
        listing = report and outputs.file(report)
        store = stack.enter_context(
            indexes.open_or_create(index, first[0], arguments, needs_radius=True)
        )
        deduplicator = _Deduplicator(store, arguments)
        note = (
            report
            and listing
            and writers.enter_context(reports.report(listing, report, deduplicator.summary.columns))
        )
        # The index is committed last. Were it first, a second try would drop every record.
        with store.transaction() if index else contextlib.nullcontext():
            for reader, records in itertools.chain([first], batches):
                if output and records:
                    inputs.require_one_shape(first[0], reader)
                kept, dropped = deduplicator.decide((reader, records))
                keep(kept)
                if note:
                    note(dropped)
            writers.close()
            outputs.publish()
    return deduplicator.summary


class _Deduplicator:
    """Decides on batch after batch."""

    def __init__(self, index: Index, arguments: dict[str, Any]) -> None:
        self._index = index
        self._bound = {name: arguments[name] for name in ("radius", "threshold")}
        self._measure = indexes.DistanceColumn(index)
        self._fresh_keys = None if index.info()["key_type"] == "int" else indexes.FreshKeys(index)
        self.summary = Summary(index, arguments)

    def decide(self, batch: inputs.Batch) -> tuple[list[Record], list[Sequence[object]]]:
        """The records to keep, and a row of the report for each of the others."""
        records, usable = batch[1], inputs.usable(batch, self._measure.metric)
        keys = None if self._fresh_keys is None else self._fresh_keys.fresh(usable)
        with items_of(usable) as items:
            found = self._index.add_new(items, keys, **self._bound)
        verdicts = zip(
            usable, found.added, found.keys.tolist(), found.distances.tolist(), strict=True
        )
        dropped: dict[int, Sequence[object]] = {
            id(record): (record.id or record.place, key, self._measure(distance))
            for record, is_added, key, distance in verdicts
            if not is_added
        }
        rows = list(dropped.values())
        self.summary.count(len(records), len(usable), count_short(usable), rows, found.guarantee)
        return [record for record in records if id(record) not in dropped], rows


def _writer_of_kept(
    output: str | None,
    reader: Reader,
    is_alone: bool,
    outputs: Outputs,
    stack: contextlib.ExitStack,
) -> Writer:
    if output is None:
        return lambda _: None
    if not isinstance(reader, Files):
        return stack.enter_context(reader.writer(outputs.file(output), is_alone=is_alone))
    folder = outputs.folder(output)
    return lambda records: _copy((record.raw for record in records), folder, is_alone)


def _copy(files: Iterable[tuple[Path, Path]], folder: Path, is_alone: bool) -> None:
    """With several input folders, each gets one of its own name."""
    for path, inner in files:
        root = path.parents[len(inner.parts) - 1].resolve()
        target = folder / ("" if is_alone else root.name) / inner
        if target.exists():
            raise InputError(f"{path}: another kept file has the same name in the output")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, target)
