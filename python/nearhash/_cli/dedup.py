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
from .._files import Reader, Record, Writer
from .._files.folders import Files
from .._index import Index
from .._results import GUARANTEES
from . import indexes, inputs, options, reports, terminal
from .outputs import STDOUT, Outputs

#: So many dropped records are shown if no report is written.
_SHOWN = 10


@click.command(short_help="Drop the records that nearly repeat earlier ones.")
@options.inputs
@options.reach
@click.option("--output", "-o", metavar="FILE", help="Write the kept records here.")
@click.option("--report", metavar="FILE", help="List each dropped record with its match.")
@click.option(
    "--index", metavar="DIR", help="Drop what earlier runs stored here too, and store the rest."
)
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
    is_json: bool,
    **arguments: Any,
) -> None:
    """Drop each record that matches an earlier one that is kept.

    An INPUT is a file, a folder of text files, or - for standard input. By default, texts match at
    a Jaccard similarity of 0.8, vectors at a cosine of 0.95, and the recall is 0.99.
    """
    if output == report == STDOUT:
        raise click.UsageError("--output and --report cannot both be standard output.")
    with contextlib.ExitStack() as stack:
        outputs = stack.enter_context(Outputs(names, index))
        batches = stack.enter_context(inputs.batches(names, arguments, index))
        first = inputs.first_of(batches)
        writers = stack.enter_context(contextlib.ExitStack())
        keep = _keeper(output, first[0], len(names) == 1, outputs, writers)
        listing = report and outputs.file(report)
        store = stack.enter_context(
            indexes.open_or_create(index, first[0], arguments, needs_radius=True)
        )
        sieve = _Sieve(store, arguments)
        note = (
            report
            and listing
            and writers.enter_context(reports.report(listing, report, sieve.columns))
        )
        # The index is committed last. Were it first, a second try would drop every record.
        with store.transaction() if index else contextlib.nullcontext():
            for reader, records in itertools.chain([first], batches):
                if output and records and reader.shape != first[0].shape:
                    shapes = (
                        f"{first[0].name} is {first[0].shape}, but {reader.name} is {reader.shape}"
                    )
                    raise InputError(f"the inputs cannot share one output: {shapes}")
                kept, dropped = sieve.sift((reader, records))
                keep(kept)
                if note:
                    note(dropped)
            writers.close()
            outputs.publish()
    stream = sys.stderr if STDOUT in (output, report) else sys.stdout
    if is_json:
        terminal.as_json(sieve.summary, stream)
        return
    if sieve.examples and report is None:
        terminal.table([sieve.columns, *sieve.examples], stream)
        more = sieve.summary["dropped"] - len(sieve.examples)
        terminal.say(f"and {more:,} more, which --report lists" if more else "", stream)
    terminal.facts(sieve.summary, stream)


class _Sieve:
    """Decides on batch after batch, and keeps count."""

    def __init__(self, index: Index, arguments: dict[str, Any]) -> None:
        self._index = index
        self._reach = {name: arguments[name] for name in ("radius", "threshold")}
        self._measure = measure = indexes.Measure(index)
        info = index.info()
        self._namer = None if info["key_type"] == "int" else indexes.Namer(index)
        radius = index._reach("dedup", **self._reach, recall=None)[0]
        self.columns = ("dropped", "kept", measure.name)
        self.examples: list[Sequence[object]] = []
        self.summary: dict[str, Any] = {
            **dict.fromkeys(["records", "kept", "dropped", "empty"], 0),
            "threshold" if measure.name == "similarity" else "radius": measure(radius),
            "recall": info["recall"],
            "guarantee": GUARANTEES[-1],
        }

    def sift(self, batch: inputs.Batch) -> tuple[list[Record], list[Sequence[object]]]:
        """The records to keep, and a row of the report for each of the others."""
        records, usable = batch[1], inputs.usable(batch, self._measure.metric)
        keys = None if self._namer is None else self._namer.fresh(usable)
        with inputs.items_of(usable) as items:
            found = self._index.add_new(items, keys, **self._reach)
        verdicts = zip(
            usable, found.added, found.keys.tolist(), found.distances.tolist(), strict=True
        )
        dropped: dict[int, Sequence[object]] = {
            id(record): (record.id or record.place, key, self._measure(distance))
            for record, is_added, key, distance in verdicts
            if not is_added
        }
        summary = self.summary
        summary["records"] += len(records)
        summary["kept"] += len(records) - len(dropped)
        summary["dropped"] += len(dropped)
        summary["empty"] += len(records) - len(usable)
        summary["guarantee"] = min(summary["guarantee"], found.guarantee, key=GUARANTEES.index)
        self.examples += itertools.islice(dropped.values(), _SHOWN - len(self.examples))
        return [record for record in records if id(record) not in dropped], [*dropped.values()]


def _keeper(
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
