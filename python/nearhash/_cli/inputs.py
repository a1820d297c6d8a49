"""The inputs of a command, as batches of records."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import shutil
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from .._errors import InputError
from .._files.chunks import chunks, comparable
from .._files.formats import open_reader
from .._files.records import Options, Reader, Record
from .._files.sources import Source, sources_of
from .._files.streams import BLOCK, STDIN, Stream
from .._inputs.settings import TEXT_METRICS
from . import background, indexes, terminal

#: A batch ends at about so many bytes.
_SIZE = 32 << 20
#: Each of many shards may give the same notice, so no more than these are shown.
_NOTICES = 10
_READING = [field.name for field in dataclasses.fields(Options)]


class Batch(NamedTuple):
    source: Source
    reader: Reader
    records: list[Record]


class Inputs:
    def __init__(self, names: Sequence[str], arguments: dict[str, Any], index: str | None) -> None:
        """`arguments` are those of the command, and `index` is the one that it works on."""
        metric = arguments.get("metric") or indexes.metric_at(index)
        self.options = Options(
            **{name: arguments[name] for name in _READING if name in arguments},
            wants_vectors=metric not in (None, *TEXT_METRICS),
            excluded=None if index is None else Path(index).resolve(),
        )
        self.sources = sources_of(names, self.options)
        self._shows_progress = arguments["progress"]
        self._notices = set[str]()

    def notify(self, notice: str) -> None:
        if notice not in self._notices and len(self._notices) <= _NOTICES:
            self._notices.add(notice)
            is_last = len(self._notices) > _NOTICES
            terminal.notify("further notices are left out" if is_last else notice)

    def shared_with(self, others: Inputs) -> list[str]:
        """The names of its sources that `others` read too, wholly or in part."""
        ours, theirs = (
            {Path(it.name).resolve(): it.name for it in side.sources if it.name != STDIN}
            for side in (self, others)
        )
        folders = {folder for path in theirs for folder in path.parents}
        return [
            name
            for path, name in ours.items()
            if path in folders or any(it in theirs for it in (path, *path.parents))
        ]

    def copy_pipes(self, folder: Path) -> None:
        """Into `folder`, so that they can be read twice."""
        for at, source in enumerate(self.sources):
            if _is_pipe(source):
                with contextlib.ExitStack() as stack:
                    pipe = Stream.open(source.name, stack, lambda _: None)
                    with (copy := folder / f"input-{at}").open("wb") as file:
                        shutil.copyfileobj(pipe, file, BLOCK)
                self.sources[at] = source._replace(copy=copy)

    @contextlib.contextmanager
    def batches(self) -> Iterator[Iterator[Batch]]:
        """Each source gives at least one."""
        paths = [source.copy or Path(source.name) for source in self.sources]
        has_pipe = any(map(_is_pipe, self.sources))
        is_known = not has_pipe and all(map(Path.is_file, paths))
        total = sum(path.stat().st_size for path in paths) if is_known else None
        bar = tqdm(
            total=total, unit="B", unit_scale=True, leave=False, disable=not self._shows_progress
        )
        with bar, contextlib.ExitStack() as stack:
            batches = stack.enter_context(contextlib.closing(self._read(bar.update)))
            # A thread that waits for a pipe cannot be stopped.
            yield batches if has_pipe else stack.enter_context(background.ahead(batches))

    def _read(self, advance: Callable[[int], object]) -> Generator[Batch, None, None]:
        options = dataclasses.replace(self.options, notify=self.notify, advance=advance)
        for source in self.sources:
            with open_reader(source.name, options, source.copy) as reader:
                for records in chunks(reader, _SIZE):
                    yield Batch(source, reader, records)


def _is_pipe(source: Source) -> bool:
    path = source.copy or (None if source.name == STDIN else Path(source.name))
    return path is None or not (path.is_file() or path.is_dir())


def peek(batches: Iterator[Batch]) -> tuple[Batch, Iterator[Batch]]:
    """The first with records, since an empty file shows no format, or else the last; and all."""
    seen = []
    for batch in batches:
        seen.append(batch)
        if batch.records:
            break
    return seen[-1], itertools.chain(iter(seen), batches)


def require_one_shape(first: Reader, other: Reader) -> None:
    if other.shape != first.shape:
        shapes = f"{first.name} is {first.shape}, but {other.name} is {other.shape}"
        raise InputError(f"the inputs cannot share one output: {shapes}")


def require_suitable(reader: Reader, metric: str) -> None:
    if reader.holds_vectors == (metric in TEXT_METRICS):
        held = "vectors" if reader.holds_vectors else "texts"
        raise InputError(f"{reader.name}: it holds {held}, but the metric is {metric}")


def usable(batch: Batch, metric: str) -> list[Record]:
    """The records that `metric` can compare."""
    _, reader, records = batch
    if records:
        require_suitable(reader, metric)
    return list(itertools.compress(records, comparable(reader, records, metric)))
