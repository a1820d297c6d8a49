"""`dedup` with a `scheduler`. The workers read the inputs, and write the output in parts."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ... import _core
from ..._common import extras, progress
from ..._errors import InputError, NearhashError
from ..._files import parts
from ..._files.objects import object_writer, row_writer
from ..._files.outputs import STDOUT, Outputs
from ..._files.pieces import Piece, Target, cut
from ..._files.reader import Reader
from ..._files.records import Records
from ..._files.streams import STDIN
from ..._index.index import settings_of
from .. import indexes
from ..arguments import UsageError, form_of
from ..inputs import Inputs, require_suitable
from ..notices import notify
from . import advice, kept
from .request import Request
from .result import MARK, Deduplication, Tally

#: The least and the most bytes of a piece.
_SIZES = 8 << 20, 128 << 20
#: Within that, a thread gets at least so many pieces, and has memory for so many.
_ROUNDS, _ROOM = 3, 12
#: About what a worker holds once it has imported everything.
_IDLE = 300 << 20
_CONNECTING_SECONDS = 10


def run(request: Request) -> Deduplication:
    options = dataclasses.replace(
        request.reading, form=form_of(request.matching["metric"]), threads=1
    )
    given = Inputs(request.data, "data", options, shows_progress=False)
    _require_possible(request, given)
    distributed = extras.require("distributed", "dask", "scheduler=", "dask[complete]")
    from ...dask import _graph, _matching, _pieces

    with contextlib.ExitStack() as stack:
        outputs = stack.enter_context(Outputs(given.names or []))
        client = stack.enter_context(_connected(distributed, request.scheduler))
        _require_installed(client)
        stack.enter_context(given)
        size = _piece_size(client, sum(Path(it.name).stat().st_size for it in given.sources))
        readers, first, pieces = _cut(given, size, request.output)
        with indexes.open_or_create(
            None, readers[0], first, request.matching, drops_matches=True
        ) as it:
            rule, settings = settings_of(it).match_rule("dedup", None, None, None), settings_of(it)
        tally, settings = Tally(settings, rule, request.most_listed), _matching.feasible(settings)
        for reader in readers * bool(len(first)):
            require_suitable(reader, settings.metric)
        advice.tell_of_short_texts(first, settings, request)
        with contextlib.ExitStack() as writers:
            added = (MARK, tally.shown.name) * request.marks
            parts_of = _targets(request.output, readers[0], given, pieces, outputs, added)
            targets, joins = writers.enter_context(parts_of)
            note = request.report and writers.enter_context(
                row_writer(
                    outputs.file(request.report),
                    request.report,
                    [*tally.dropped.columns],
                    options.guard,
                )
            )
            graph, all_pieces = _graph.TaskGraph(), [it for own in pieces for it in own]
            tasks = _pieces.dedup(graph, all_pieces, settings, targets, tally.shown)
            futures, position = client.get(graph.tasks, [task.key for task in tasks], sync=False), 0
            bar = progress.counter(len(futures), " pieces", shown=request.shows_progress)
            advance = writers.enter_context(bar)
            for future in futures:
                outcome: _pieces.Outcome = future.result()
                tally.count(
                    outcome.records, outcome.usable, position + outcome.rows, *outcome.dropped
                )
                given.count(readers[0], outcome.records, outcome.usable)
                position += outcome.records
                advance(1)
                for notice in outcome.notices:
                    given.notices.note(notice)
                if note:
                    note(zip(*outcome.dropped, strict=True))
            client.gather([client.submit(parts.join_into, *it, pure=False) for it in joins])
        given.notices.give()
        given.warn_if_empty()
        outputs.publish()
    summary = tally.summary("exact" if settings.recall == 1 else "proven")
    summary |= {"guarded": options.guard.count, **given.facts()}
    return Deduplication(summary, tally.dropped, None, marks=False)


def _require_possible(request: Request, given: Inputs) -> None:
    reasons = {
        "index=: an index is on one machine's disk": request.index,
        "against=: that asks an index on one machine's disk": request.against,
        "keep=: a cluster decides records in the order of the input": not request.keep.is_first,
        "same= or similar=: those ask indexes on one machine's disk": request.conditions,
        "a report in HTML: that tries each threshold on one machine": request.wants_page,
        "threads=: the workers have their own": request.matching["threads"] is not None,
        'output="-": the workers write files': request.output == STDOUT,
        "an input in memory: give files, or use nearhash.dask.dedup": given.held is not None,
    }
    for reason in filter(reasons.get, reasons):
        raise UsageError(f"scheduler= does not go with {reason}")
    for name in (source.name for source in given.sources):
        if name == STDIN or not Path(name).is_file():
            raise InputError(
                f"{name}: a cluster reads only files and shards, which all workers must see"
            )


def _require_installed(client: Any) -> None:
    """The scheduler unpacks the tasks, and so needs their code too."""
    found = client.get_versions(packages=["nearhash"])
    workers = {f"the worker {name}": it for name, it in found["workers"].items()}
    for name, own in {"the scheduler": found["scheduler"], **workers}.items():
        if (version := own["packages"].get("nearhash")) != _core.VERSION:
            has = f"nearhash {version}" if version else "no nearhash"
            raise InputError(
                f"{name} has {has}; install {_core.VERSION} on the scheduler and all workers"
            )


def _piece_size(client: Any, total: int) -> int:
    """A shuffle costs time for each pair of pieces, so they are as large as memory allows."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    threads = sum(it["nthreads"] for it in workers) or 1
    limits = [(it["memory_limit"], it["nthreads"]) for it in workers if it["memory_limit"]]
    room = [max(1, (limit - _IDLE) // count // _ROOM) for limit, count in limits]
    rounds = max(_ROUNDS, math.ceil(total / threads / min([_SIZES[1], *room])))
    return max(_SIZES[0], math.ceil(total / threads / rounds))


def _cut(
    given: Inputs, size: int, output: str | None
) -> tuple[list[Reader], Records, list[list[Piece]]]:
    """The readers that have records, or else one that has none; the first records; and the pieces
    of each source."""
    sources, first = given.sources, Records.none()
    readers, pieces = list[Reader](), list[list[Piece]]()
    # An empty file shows no format, unless it is a shard.
    for source in [it for it in sources if it.inner or Path(it.name).stat().st_size] or sources[:1]:
        with given.opened(source) as reader:
            pieces.append(cut(source, reader, given.options, size))
            if reader.head:
                first = first or reader.records(reader.head[0])
                readers.append(reader)
                reader.head.clear()
    model, *others = readers = readers or [reader]
    if output and not (kept.is_by_shard(output, sources) or kept.is_converted(output, model)):
        for other in others:
            kept.require_one_shape(model, other)
    return readers, first, pieces


@contextlib.contextmanager
def _connected(distributed: Any, address: Any) -> Iterator[Any]:
    """The user's own client is left open."""
    is_own = not isinstance(address, distributed.Client)
    try:
        client = distributed.Client(address, timeout=_CONNECTING_SECONDS) if is_own else address
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    with client if is_own else contextlib.nullcontext():
        if not client.nthreads():
            notify("the cluster has no workers; waiting for one")
        try:
            yield client
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise NearhashError(f"the cluster gave up: {error}") from None


@contextlib.contextmanager
def _targets(
    output: str | None,
    first: Reader,
    given: Inputs,
    pieces: list[list[Piece]],
    outputs: Outputs,
    added: tuple[str, ...],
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
    folder = kept.shard_folder(output, given, outputs, added) if is_by_shard else None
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
    yield [Target(path, is_alone, added) for path in paths], joins
    for leftover in (folder or place).rglob(".*.partial"):
        leftover.unlink(missing_ok=True)
    if file is not None and is_converted:
        with object_writer(file, output, first.columns, given.options.guard) as write:
            write(parts.objects(paths))
    elif file is not None:
        parts.join(paths, file)
