"""`nearhash dedup` without a cluster."""

from __future__ import annotations

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

from tqdm import tqdm

from ..._errors import InputError
from ..._files.chunks import count_short
from ..._files.objects import row_writer
from ..._files.outputs import STDOUT, Outputs
from ..._files.records import Need, Reader, Record
from ..._files.streams import STDIN
from .. import background, indexes, inputs
from ..inputs import Batch, Inputs
from . import kept, page, review, spool
from .last_run import InputDigest
from .matchers import AgainstMatcher, KeptMatcher, Matcher, Verdict, is_index
from .request import Keep, Request
from .summary import Summary

_Decide = Callable[[Sequence[Record]], list[Verdict]]


def run(request: Request) -> Summary:
    with contextlib.ExitStack() as stack:
        return _Run(request, stack).run()


class _Run:
    def __init__(self, request: Request, stack: contextlib.ExitStack) -> None:
        self._request, self._stack = request, stack
        self._stored = list(filter(is_index, request.against))
        others = [name for name in request.against if name not in self._stored]
        if STDIN in others and STDIN in request.names:
            raise InputError("standard input can be read only once")
        outputs = Outputs([*request.names, *others], request.index, *self._stored)
        self._outputs = stack.enter_context(outputs)
        arguments = request.arguments
        if self._stored and arguments["metric"] is None:
            arguments = arguments | {"metric": indexes.metric_at(self._stored[0])}
        # The text fields may be meant for either side.
        arguments = arguments | {"text_need": Need.ONE if others else Need.ALL}
        self._inputs = Inputs(request.names, arguments, request.index)
        self._others = others
        #: Where records wait, if they must all be seen before any is written.
        self._scratch: Path | None = None
        if request.wants_page or not request.keep.is_first:
            self._scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="nearhash-"))
            )
            self._inputs.copy_pipes(self._scratch)
        #: The records of `--against`, if the page is to show them.
        self._other_records: spool.Spool | None = None
        self._digest: InputDigest | None = None

    def run(self) -> Summary:
        request, stack = self._request, self._stack
        first, batches = inputs.peek(stack.enter_context(self._inputs.batches()))
        writers = stack.enter_context(contextlib.ExitStack())
        keep = self._writer_of_kept(first.reader, writers)
        report = self._outputs.file(request.report) if request.report else None
        matcher = self._against(first) if request.against else self._among_kept(first)
        del first
        summary = Summary(matcher.settings, matcher.rule, request.arguments)
        decide: _Decide = matcher.decide
        note = None
        if report and request.report and not request.wants_page:
            note = writers.enter_context(row_writer(report, request.report, summary.columns))
        if self._scratch is not None:
            decide = self._decide_all(batches, matcher, self._scratch, None if note else report)
            batches = stack.enter_context(self._inputs.batches())
        for batch in batches:
            usable = inputs.usable(batch, matcher.settings.metric)
            both = zip(usable, decide(usable), strict=True)
            dropped = {
                id(record): (record.id or record.place, key, summary.shown(distance))
                for record, (is_dropped, key, distance) in both
                if is_dropped
            }
            rows = list(dropped.values())
            summary.count(
                len(batch.records), len(usable), count_short(usable), rows, matcher.guarantee
            )
            keep(batch._replace(records=[it for it in batch.records if id(it) not in dropped]))
            if note:
                note(rows)
            if self._digest:
                self._digest.add(batch.records)
        if self._digest and request.index:
            if request.output or request.report:
                self._digest.refuse_repeat(request.index)
            self._digest.store()
        writers.close()
        self._outputs.publish()
        return summary

    def _writer_of_kept(self, reader: Reader, writers: contextlib.ExitStack) -> kept.BatchWriter:
        if (output := self._request.output) is None:
            return lambda _: None
        write = writers.enter_context(
            kept.writer(output, reader, self._inputs.sources, self._outputs)
        )
        # A thread that waits for a pipe cannot be stopped.
        return write if output == STDOUT else writers.enter_context(background.behind(write))

    def _among_kept(self, first: Batch) -> Matcher:
        path, arguments = self._request.index, self._request.arguments
        index = indexes.open_or_create(
            path, first.reader, first.records, arguments, drops_matches=True
        )
        self._stack.enter_context(index)
        if path is not None:
            # It is committed last. Were it first, a second try would drop every record.
            self._stack.enter_context(index.transaction())
            self._digest = InputDigest(index)
        return KeptMatcher(index, arguments)

    def _against(self, first: Batch) -> Matcher:
        arguments = self._request.arguments
        matcher = AgainstMatcher(self._stored, first, arguments, self._stack)
        if self._others and self._scratch is not None:
            records = spool.opened(self._scratch / "against", Keep("first"))
            self._other_records = self._stack.enter_context(records)
        # They are other files than the inputs, and may have fields of their own.
        given = {name: arguments[name] for name in ("progress", "text_fields", "id_field")}
        given |= {"metric": matcher.settings.metric, "text_need": Need.NONE, "is_id_optional": True}
        others = Inputs(self._others, given, None)
        for name in self._inputs.shared_with(others):
            self._inputs.notify(f"{name}: --against has it too, so its records match themselves")
        with others.batches() as batches:
            for batch in batches:
                added = matcher.add(batch)
                if self._other_records is not None:
                    self._other_records.add(batch.reader, added)
        matcher.warn_of_short_texts()
        return matcher

    def _decide_all(
        self, batches: Iterator[Batch], matcher: Matcher, scratch: Path, report: IO[bytes] | None
    ) -> _Decide:
        """Writes the page to `report`. The result gives the verdicts as the input is read again."""
        request, total = self._request, 0
        records = self._stack.enter_context(spool.opened(scratch / "records", request.keep))
        for batch in batches:
            records.add(batch.reader, inputs.usable(batch, matcher.settings.metric))
            total += len(batch.records)
        # The run itself changes the index that the review asks.
        levels = report and review.levels(records, self._other_records, matcher, request)
        is_hidden = not request.arguments["progress"]
        with tqdm(total=len(records), unit=" records", leave=False, disable=is_hidden) as bar:
            for chunk in records.by_rank():
                records.note(chunk, matcher.decide(chunk))
                bar.update(len(chunk))
        if report and levels:
            report.write(page.render(request, matcher, total, levels, records).encode())
        verdicts = records.verdicts()

        def decide(chunk: Sequence[Record]) -> list[Verdict]:
            found = list(itertools.islice(verdicts, len(chunk)))
            if [length for length, _ in found] != [len(record.item) for record in chunk]:
                raise InputError(f"{chunk[0].place}: the input changed while it was being read")
            return [verdict for _, verdict in found]

        return decide
