"""`nearhash dedup --scheduler`. The workers read the inputs, and write the output in parts."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._common import extras
from .._errors import InputError, NearhashError
from .._files import reports
from .._files.disk import sync
from .._files.formats import open_reader
from .._files.outputs import Outputs
from .._files.parts import join_lines, join_parquet
from .._files.pieces import Piece, cut
from .._files.records import Options, Reader
from .._files.streams import STDIN
from .._index.handle import settings_of
from .._index.results import Guarantee
from .._inputs.settings import TEXT_METRICS
from . import indexes, inputs, terminal
from .summary import Summary

#: The least and the most bytes of a piece.
_SIZES = 8 << 20, 128 << 20
#: Within that, a thread gets at least so many pieces, and has memory for so many.
_ROUNDS, _ROOM = 3, 12
#: About what a worker holds once it has imported everything.
_IDLE = 300 << 20
_CONNECTING_SECONDS = 10


def dedup(
    address: str,
    names: Sequence[str],
    output: str | None,
    report: str | None,
    arguments: dict[str, Any],
) -> Summary:
    distributed = extras.require("distributed", "dask", "--scheduler", "dask[complete]")
    from ..dask import _graph, _matching, _pieces

    for name in names:
        if name == STDIN or not stat.S_ISREG(Path(name).stat().st_mode):
            raise InputError(f"{name}: a cluster reads only files, which all workers must see")
    with Outputs(names, None) as outputs, _connected(distributed, address) as client:
        size = _piece_size(client, sum(Path(name).stat().st_size for name in names))
        reader, pieces = _cut(names, arguments, size, needs_one_shape=output is not None)
        with indexes.open_or_create(None, reader, arguments, needs_radius=True) as index:
            summary, column = Summary(index, arguments), indexes.DistanceColumn(index)
            settings = _matching.feasible(settings_of(index))
        if settings.metric not in TEXT_METRICS:
            raise InputError(f"{reader.name}: it holds texts, but the metric is {settings.metric}")
        guarantee: Guarantee = "exact" if settings.recall == 1 else "proven"
        with contextlib.ExitStack() as stack:
            parts = stack.enter_context(_parts(output, pieces, outputs)) if output else None
            note = report and stack.enter_context(
                reports.report(outputs.file(report), report, summary.columns)
            )
            graph = _graph.TaskGraph()
            tasks = _pieces.dedup(graph, pieces, settings, parts, len(names) == 1)
            futures = client.get(graph.tasks, [task.key for task in tasks], sync=False)
            for future in tqdm(futures, leave=False, disable=not arguments["progress"]):
                outcome: _pieces.Outcome = future.result()
                rows = [(name, kept, column(gap)) for name, kept, gap in outcome.dropped]
                summary.count(outcome.records, outcome.usable, outcome.short, rows, guarantee)
                for notice in outcome.notices:
                    terminal.notify(notice)
                if note:
                    note(rows)
        outputs.publish()
    return summary


def _piece_size(client: Any, total: int) -> int:
    """A shuffle costs time for each pair of pieces, so they are as large as memory allows."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    threads = sum(it["nthreads"] for it in workers) or 1
    limits = [(it["memory_limit"], it["nthreads"]) for it in workers if it["memory_limit"]]
    room = [max(1, (limit - _IDLE) // count // _ROOM) for limit, count in limits]
    rounds = max(_ROUNDS, math.ceil(total / threads / min([_SIZES[1], *room])))
    return max(_SIZES[0], math.ceil(total / threads / rounds))


def _cut(
    names: Sequence[str], arguments: dict[str, Any], size: int, *, needs_one_shape: bool
) -> tuple[Reader, list[Piece]]:
    """The reader of the first input that is not empty, and the pieces of all such."""
    given = inputs.reading(arguments)
    readers, pieces = list[Reader](), list[Piece]()
    for name in [name for name in names if Path(name).stat().st_size] or names[:1]:
        with open_reader(name, Options(**given, notify=terminal.notify)) as reader:
            pieces += cut(reader, Options(**given), size)
        readers.append(reader)
        if needs_one_shape:
            inputs.require_one_shape(readers[0], reader)
    return readers[0], pieces


@contextlib.contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECTING_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        if not client.nthreads():
            terminal.notify("the cluster has no workers; waiting for one")
        try:
            yield client
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise NearhashError(f"the cluster gave up: {error}") from None


@contextlib.contextmanager
def _parts(output: str, pieces: list[Piece], outputs: Outputs) -> Iterator[list[Path]]:
    """A file for each piece. Unless `output` names a folder, they are joined in the end."""
    is_folder, suffix = (
        output.endswith(("/", os.sep)),
        "parquet" if pieces[0].is_parquet else "jsonl",
    )
    file = None if is_folder else outputs.file(output)
    folder = outputs.folder(output) if is_folder else outputs.scratch(output)
    parts = [folder / f"part-{number:05}.{suffix}" for number in range(len(pieces))]
    yield parts
    for leftover in folder.glob(".*.partial"):
        leftover.unlink(missing_ok=True)
    if file is not None:
        (join_parquet if pieces[0].is_parquet else join_lines)(parts, file)
        return
    for part in parts:
        sync(part)
