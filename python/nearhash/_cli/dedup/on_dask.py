"""`nearhash dedup --scheduler`. The workers read the inputs, and write the output in parts."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from ..._common import extras
from ..._errors import InputError, NearhashError
from ..._files import parts
from ..._files.formats import open_reader
from ..._files.objects import object_writer, row_writer
from ..._files.outputs import STDOUT, Outputs
from ..._files.pieces import Piece, Target, cut
from ..._files.records import Reader
from ..._files.streams import STDIN
from ..._index.index import settings_of
from ..._index.results import Guarantee
from .. import indexes, inputs, terminal
from ..inputs import Inputs
from . import kept
from .request import Request
from .summary import Summary

#: The least and the most bytes of a piece.
_SIZES = 8 << 20, 128 << 20
#: Within that, a thread gets at least so many pieces, and has memory for so many.
_ROUNDS, _ROOM = 3, 12
#: About what a worker holds once it has imported everything.
_IDLE = 300 << 20
_CONNECTING_SECONDS = 10


def run(request: Request, address: str) -> Summary:
    _require_possible(request)
    distributed = extras.require("distributed", "dask", "--scheduler", "dask[complete]")
    from ...dask import _graph, _matching, _pieces

    given, arguments = Inputs(request.names, request.arguments, None), request.arguments
    for name in (source.name for source in given.sources):
        if name == STDIN or not Path(name).is_file():
            raise InputError(
                f"{name}: a cluster reads only files and shards, which all workers must see"
            )
    with Outputs(request.names) as outputs, _connected(distributed, address) as client:
        size = _piece_size(client, sum(Path(it.name).stat().st_size for it in given.sources))
        readers, pieces = _cut(given, size, request.output)
        reader = readers[0]
        with indexes.open_or_create(None, reader, (), arguments, drops_matches=True) as index:
            rule = settings_of(index).match_rule("dedup", None, None, None)
            summary = Summary(settings_of(index), rule, arguments)
            settings = _matching.feasible(settings_of(index))
        guarantee: Guarantee = "exact" if settings.recall == 1 else "proven"
        for other in readers:
            inputs.require_suitable(other, settings.metric)
        with contextlib.ExitStack() as stack:
            targets, joins = stack.enter_context(_targets(request.output, reader, pieces, outputs))
            note = request.report and stack.enter_context(
                row_writer(outputs.file(request.report), request.report, summary.columns)
            )
            graph, all_pieces = _graph.TaskGraph(), [it for own in pieces for it in own]
            tasks = _pieces.dedup(graph, all_pieces, settings, targets)
            futures = client.get(graph.tasks, [task.key for task in tasks], sync=False)
            for future in tqdm(futures, leave=False, disable=not arguments["progress"]):
                outcome: _pieces.Outcome = future.result()
                rows = [(name, key, summary.shown(gap)) for name, key, gap in outcome.dropped]
                summary.count(outcome.records, outcome.usable, outcome.short, rows, guarantee)
                for notice in outcome.notices:
                    given.notify(notice)
                if note:
                    note(rows)
            client.gather([client.submit(parts.join_into, *it, pure=False) for it in joins])
        outputs.publish()
    return summary


def _require_possible(request: Request) -> None:
    reasons = {
        "--index: an index is on one machine's disk": request.index,
        "--against: that asks an index on one machine's disk": request.against,
        "--keep: a cluster decides records in the order of the input": not request.keep.is_first,
        "a report in HTML: that tries each threshold on one machine": request.wants_page,
        "--threads: the workers have their own": request.arguments["threads"] is not None,
        "--output -: the workers write files": request.output == STDOUT,
    }
    for reason in filter(reasons.get, reasons):
        raise click.UsageError(f"--scheduler does not go with {reason}.")


def _piece_size(client: Any, total: int) -> int:
    """A shuffle costs time for each pair of pieces, so they are as large as memory allows."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    threads = sum(it["nthreads"] for it in workers) or 1
    limits = [(it["memory_limit"], it["nthreads"]) for it in workers if it["memory_limit"]]
    room = [max(1, (limit - _IDLE) // count // _ROOM) for limit, count in limits]
    rounds = max(_ROUNDS, math.ceil(total / threads / min([_SIZES[1], *room])))
    return max(_SIZES[0], math.ceil(total / threads / rounds))


def _cut(given: Inputs, size: int, output: str | None) -> tuple[list[Reader], list[list[Piece]]]:
    """The readers that have records, or else one that has none; and the pieces of each source."""
    options, sources = dataclasses.replace(given.options, notify=given.notify), given.sources
    readers, pieces = list[Reader](), list[list[Piece]]()
    # An empty file shows no format, unless it is a shard.
    for source in [it for it in sources if it.inner or Path(it.name).stat().st_size] or sources[:1]:
        with open_reader(source.name, options) as reader:
            readers += [reader] if next(iter(reader), None) else []
            pieces.append(cut(source, reader, given.options, size))
    first, *others = readers = readers or [reader]
    if output and not (kept.is_by_shard(output, sources) or kept.is_converted(output, first)):
        for other in others:
            inputs.require_one_shape(first, other)
    return readers, pieces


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
def _targets(
    output: str | None, first: Reader, pieces: list[list[Piece]], outputs: Outputs
) -> Iterator[tuple[list[Target] | None, list[tuple[list[Path], Path]]]]:
    """A file for each piece, and those that the workers are then to join into shards.

    Where the output is one file, they are joined here in the end.
    """
    if output is None:
        yield None, []
        return
    sources = [own[0].source for own in pieces]
    is_by_shard = kept.is_by_shard(output, sources)
    file = None if is_by_shard or kept.names_folder(output) else outputs.file(output)
    folder = kept.shard_folder(output, sources, outputs) if is_by_shard else None
    place = outputs.scratch(output) if file or folder else outputs.folder(output)
    is_converted = file is not None and kept.is_converted(output, first)
    is_alone = is_by_shard or (len(sources) == 1 and not is_converted)
    paths, joins = list[Path](), []
    for source, own in zip(sources, pieces, strict=True):
        suffix = "parquet" if own[0].is_parquet else "jsonl"
        names = [place / f"part-{len(paths) + at:05}.{suffix}" for at in range(len(own))]
        if folder and source.inner and len(own) == 1:
            names = [folder / source.inner]
        elif folder and source.inner:
            joins.append((names, folder / source.inner))
        paths += names
    yield [Target(path, is_alone) for path in paths], joins
    for leftover in (folder or place).rglob(".*.partial"):
        leftover.unlink(missing_ok=True)
    if file is not None and is_converted:
        with object_writer(file, output, first.columns) as write:
            write(parts.objects(paths))
    elif file is not None:
        parts.join(paths, file)
