"""The inputs of a call, as batches of records."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import shutil
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._common import progress
from .._common.arrays import Ints
from .._errors import InputError
from .._files import fields
from .._files.formats import open_reader
from .._files.options import Form, Options
from .._files.reader import Reader
from .._files.records import Records
from .._files.rows import Listed, Rows
from .._files.sources import Listing, Source, listing_of
from .._files.streams import BLOCK, STDIN, Stream
from . import background, memory
from .arguments import form_of
from .notices import Notices, notify
from .survey import Survey


class Batch(NamedTuple):
    source: Source
    reader: Reader
    rows: Rows
    records: Records


class Inputs:
    """Some files, or one input in memory. Entering it surveys them."""

    def __init__(
        self, given: object, argument: str, options: Options, *, shows_progress: bool
    ) -> None:
        self.notices, self.survey, self._shows_progress = Notices(), Survey(), shows_progress
        self._advance: Callable[[int], object] = lambda _: None
        self.options = options
        self._options = dataclasses.replace(
            options, notify=self.notices.note, advance=lambda size: self._advance(size)
        )
        are_pictures = options.format == "images"
        if are_pictures and isinstance(given, list | tuple):
            given = [Path(it) if isinstance(it, str) else it for it in given]
        #: The paths as they were given.
        self.names = memory.paths_in(given, argument)
        if self.names is None and are_pictures and not options.is_second_side:
            raise InputError(
                f'with format="images", {argument} must be a folder or a list of paths'
            )
        self.held = (
            None if self.names is not None else memory.reader_of(given, argument, self._options)
        )
        self.listing = (
            Listing([Source(argument)])
            if self.names is None
            else listing_of(self.names, self._options)
        )
        #: The first reader, which stays open from the survey on, since it may be of a pipe.
        self._first: Reader | None = None
        self._open_first = contextlib.ExitStack()
        #: A reader that has had records, and whether any record was usable.
        self._last: Reader | None = None
        self._has_usable = False

    @property
    def sources(self) -> list[Source]:
        return self.listing.sources

    def __enter__(self) -> Inputs:
        """A later pipe is left alone until its turn, as its writer may wait for an earlier one."""
        with self.notices, contextlib.ExitStack() as stack:
            for at, source in enumerate(self.sources):
                if at == 0:
                    self._first = stack.enter_context(self.opened(source))
                    self.survey.note(source, self._first, has_records=bool(self._first.head))
                elif not self._is_pipe(source) and not Path(source.name).is_dir():
                    with self.opened(source) as reader:
                        self.survey.note(source, reader, has_records=bool(reader.head))
                else:
                    self.survey.are_all_typed = False
            self._tell_of_differences()
            self.notices.give()
            self._open_first = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._open_first.close()
        self.notices.__exit__(*error)

    def _tell_of_differences(self) -> None:
        choices = {
            tuple(map(fields.plain, it)): (it, name)
            for it, name in self.survey.text_fields().items()
        }
        if len(choices) > 1 and not self.options.text_fields:
            (ours, first), (theirs, second), *_ = choices.values()
            self.notices.note(
                f"the text is taken from {ours[0]!r} in {first}, but from {theirs[0]!r} in {second}"
            )

    @contextlib.contextmanager
    def opened(self, source: Source) -> Iterator[Reader]:
        if self.held is None:
            with open_reader(source.name, self._options, source.copy) as reader:
                yield reader
        else:
            self.held.survey()
            yield self.held

    def shared_with(self, others: Inputs) -> list[str]:
        """The names of its files that `others` read too, wholly or in part."""
        if self.held is not None or others.held is not None:
            return []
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
        """Into `folder`, so that they can be read twice. It must come before the survey."""
        for at, source in enumerate(self.sources):
            if self._is_pipe(source):
                with contextlib.ExitStack() as stack:
                    pipe = Stream.open(source.name, stack, lambda _: None)
                    with (copy := folder / f"input-{at}").open("wb") as file:
                        shutil.copyfileobj(pipe, file, BLOCK)
                self.sources[at] = source._replace(copy=copy)

    def _is_pipe(self, source: Source) -> bool:
        path = source.copy or (None if source.name == STDIN else Path(source.name))
        return self.held is None and (path is None or not (path.is_file() or path.is_dir()))

    @contextlib.contextmanager
    def batches(self) -> Iterator[Iterator[Batch]]:
        """Each source gives at least one."""
        # A thread that waits for a pipe cannot be stopped, and an iterable may be bound to its own.
        is_bound = self.held is not None or any(map(self._is_pipe, self.sources))
        with self._counter() as self._advance, contextlib.ExitStack() as stack:
            batches = stack.enter_context(contextlib.closing(self._read()))
            ahead = batches if is_bound else stack.enter_context(background.ahead(batches))
            yield self._with_notices(ahead)

    def _with_notices(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self.notices.give()
            yield batch

    def _counter(self) -> contextlib.AbstractContextManager[Callable[[int], object]]:
        if self.held is not None:
            total = len(self.held) if self.held.is_whole else None
            return progress.counter(total, " records", shown=self._shows_progress)
        paths = [source.copy or Path(source.name) for source in self.sources]
        is_known = not any(map(self._is_pipe, self.sources)) and all(map(Path.is_file, paths))
        total = sum(it.stat().st_size for it in paths) if is_known else None
        return progress.counter(total, "B", shown=self._shows_progress)

    def _read(self) -> Generator[Batch, None, None]:
        position = 0
        for source in self.sources:
            with contextlib.ExitStack() as stack:
                reader, self._first, start = self._first, None, position
                stack.enter_context(self._open_first)
                reader = stack.enter_context(self.opened(source)) if reader is None else reader
                for rows in reader.blocks():
                    yield Batch(source, reader, rows, reader.records(rows, position))
                    position += len(rows)
                    self._advance(0 if self.held is None else len(rows))
                self.survey.note(source, reader, has_records=position > start)
                if position == start:
                    yield Batch(source, reader, Listed([], [], [], 0), Records.none())

    def usable(self, batch: Batch, metric: str) -> Ints:
        """The rows of those records that `metric` can compare."""
        if len(batch.records):
            require_suitable(batch.reader, metric)
        rows = batch.records.comparable(metric)
        self.count(batch.reader, len(batch.records), len(rows))
        return rows

    def count(self, reader: Reader, records: int, usable: int) -> None:
        self._has_usable |= usable > 0
        self._last = reader if records else self._last

    def facts(self) -> dict[str, Any]:
        """For a summary."""
        return {"inputs": self.survey.readings(), "passed_over": len(self.listing.passed_over)}

    def why_empty(self) -> str | None:
        """If there were records, and none of them was usable."""
        if self._has_usable or self._last is None:
            return None
        reader, choice = self._last, self._last.choice
        names = " and ".join(repr(it.name) for it in choice.items) if choice else ""
        if reader.form is Form.VECTOR:
            return f"{reader.name}: every record is empty, since its vectors are missing or zero"
        if not choice or "text_field" not in reader.facts():
            return (
                f"{reader.name}: every record is empty, since read as {reader.shape} it has no text"
            )
        option = self.options.text_option
        return (
            f"{reader.name}: every record is empty, since none has a value in {names}; see {option}"
        )

    def warn_if_empty(self) -> None:
        if cause := self.why_empty():
            notify(cause)


def peek(batches: Iterator[Batch]) -> tuple[Batch, Iterator[Batch]]:
    """The first with records, since an empty file shows no format, or else the last; and all."""
    seen = []
    for batch in batches:
        seen.append(batch)
        if len(batch.records):
            break
    return seen[-1], itertools.chain(iter(seen), batches)


def require_suitable(reader: Reader, metric: str) -> None:
    if reader.form is not form_of(metric):
        raise InputError(f"{reader.name}: it holds {reader.form.value}, but the metric is {metric}")
