"""`dedup` without a cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._common import progress
from ..._common.arrays import Ints
from ..._files.objects import row_writer
from ..._files.options import Need
from ..._files.outputs import STDOUT, Outputs
from ..._files.reader import Reader, marks_for, refuse_taken
from ..._files.records import Records
from .. import background, indexes
from ..arguments import form_of
from ..inputs import Batch, Inputs, peek
from . import advice, kept, page, review, spool
from .against import Against
from .last_run import InputDigest
from .matchers import AgainstMatcher, KeptMatcher, Matcher
from .request import Keep, Request
from .result import MARK, Deduplication, Tally
from .store import Verdicts

_Decide = Callable[[Records], Verdicts]


def run(request: Request) -> Deduplication:
    with contextlib.ExitStack() as stack:
        return _Run(request, stack).run()


class _Run:
    def __init__(self, request: Request, stack: contextlib.ExitStack) -> None:
        self._request, self._stack = request, stack
        self._against = against = Against(request, stack)
        metric = request.matching["metric"] or against.metric or indexes.metric_at(request.index)
        self._metric: str | None = metric
        options = dataclasses.replace(
            request.reading,
            form=form_of(metric),
            text_need=Need.ONE if against.shares_text_fields else Need.ALL,
            captions=request.wants_page,
            excluded=None if request.index is None else Path(request.index).resolve(),
        )
        self._inputs = inputs = Inputs(
            request.data, "data", options, shows_progress=request.shows_progress
        )
        outputs = Outputs([*(inputs.names or []), *against.paths], request.index, *against.indexes)
        self._outputs = stack.enter_context(outputs)
        #: Where records wait, if they must all be seen before any is written.
        self._scratch: Path | None = None
        if request.reads_twice:
            self._scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="nearhash-"))
            )
            inputs.copy_pipes(self._scratch)
        if inputs.held is not None and (request.reads_twice or request.output is None):
            inputs.held.hold()
        stack.enter_context(inputs)
        #: The records of `against`, if the page is to show them.
        self._others: spool.Spool | None = None
        self._digest: InputDigest | None = None
        self._partly_missing = 0

    def run(self) -> Deduplication:
        request, stack, inputs = self._request, self._stack, self._inputs
        first, batches = peek(stack.enter_context(inputs.batches()))
        writers = contextlib.ExitStack()
        added = self._added_fields(first)
        keep = self._writer_of_kept(first.reader, added, stack.enter_context(writers))
        report = self._outputs.file(request.report) if request.report else None
        matcher = self._against_others(first) if request.against else self._among_kept(first)
        advice.tell_of_short_texts(first.records, matcher.settings, request)
        del first
        tally, note = Tally(matcher.settings, matcher.rules.match, request.most_listed), None
        if report and request.report and not request.wants_page:
            columns, guard = [*tally.dropped.columns], request.reading.guard
            note = writers.enter_context(row_writer(report, request.report, columns, guard))
        decide: _Decide = matcher.decide
        if self._scratch is not None:
            decide = self._decide_all(batches, matcher, self._scratch, None if note else report)
            batches = stack.enter_context(inputs.batches())
        for batch in batches:
            rows, columns = self._dropped(batch, decide, matcher, tally)
            if added:
                values = dict(zip(added, columns[1:], strict=True))
                keep(kept.Kept(*batch[:3], marks_for(len(batch.rows), rows.tolist(), values)))
            elif request.output:
                others = np.delete(np.arange(len(batch.rows)), rows)
                keep(kept.Kept(batch.source, batch.reader, batch.rows.take(others), {}))
            if note:
                note(zip(*columns, strict=True))
        self._finish_index()
        writers.close()
        return self._published(tally, matcher)

    def _dropped(
        self, batch: Batch, decide: _Decide, matcher: Matcher, tally: Tally
    ) -> tuple[Ints, list[Any]]:
        """The rows of the dropped records, and the report's columns for them."""
        usable = self._inputs.usable(batch, matcher.settings.metric)
        is_dropped, keys, distances = decide(batch.records.take(usable))
        dropped = batch.records.take(rows := usable[is_dropped])
        held = self._inputs.held
        columns = [
            held.names_at(dropped.positions)
            if held is not None and held.is_whole
            else dropped.names(),
            matcher.names_of(keys[is_dropped]),
            list(map(tally.shown, distances[is_dropped].tolist())),
        ]
        tally.count(len(batch.records), len(usable), dropped.positions, *columns)
        self._partly_missing += advice.count_partly_missing(dropped)
        if self._digest:
            self._digest.add(batch.rows, batch.records, len(usable))
        return rows, columns

    def _finish_index(self) -> None:
        request = self._request
        if self._digest and request.index:
            if request.output or request.report or request.most_listed is None:
                self._digest.refuse_repeat(request.index)
            self._digest.store()

    def _published(self, tally: Tally, matcher: Matcher) -> Deduplication:
        """Whatever may still fail comes first, and so do warnings, which may be errors."""
        request, inputs = self._request, self._inputs
        inputs.notices.give()
        inputs.warn_if_empty()
        advice.tell_of_partly_missing(0 if request.conditions else self._partly_missing)
        summary = tally.summary(matcher.guarantee) | {"guarded": request.reading.guard.count}
        summary |= inputs.facts()
        if self._against.inputs:
            summary["against"] = [
                it for own in self._against.inputs for it in own.survey.readings()
            ]
        result = Deduplication(summary, tally.dropped, inputs.held, marks=request.marks)
        self._outputs.publish()
        return result

    def _added_fields(self, first: Batch) -> tuple[str, ...]:
        if not self._request.marks:
            return ()
        matching = self._request.matching
        metric = self._metric or indexes.default_metric(first.reader, matching, drops_matches=True)
        added = MARK, indexes.DistanceColumn(metric).name
        refuse_taken(added, first.reader.columns, first.reader.name)
        return added

    def _writer_of_kept(
        self, reader: Reader, added: tuple[str, ...], writers: contextlib.ExitStack
    ) -> kept.KeptWriter:
        if (output := self._request.output) is None:
            return lambda _: None
        write = writers.enter_context(
            kept.writer(output, reader, self._inputs, self._outputs, added)
        )
        # A thread that waits for a pipe cannot be stopped.
        is_bound = output == STDOUT or self._inputs.held is not None
        return write if is_bound else writers.enter_context(background.behind(write))

    def _among_kept(self, first: Batch) -> Matcher:
        matcher = KeptMatcher(self._request, first, self._inputs.notices.note, self._stack)
        self._digest = InputDigest(matcher.index) if self._request.index else None
        return matcher

    def _against_others(self, first: Batch) -> Matcher:
        against, notify = self._against, self._inputs.notices.note
        matcher = AgainstMatcher(self._request, against.indexes, first, notify, self._stack)
        against.survey(self._inputs, matcher.settings.metric)
        if against.inputs and self._scratch is not None:
            self._others = self._stack.enter_context(
                spool.opened(self._scratch / "against", Keep("first"))
            )
        against.fill(matcher, self._others)
        return matcher

    def _decide_all(
        self, batches: Iterator[Batch], matcher: Matcher, scratch: Path, report: IO[bytes] | None
    ) -> _Decide:
        """Writes the page to `report`. The result gives the verdicts as the input is read again."""
        request, total = self._request, 0
        records = self._stack.enter_context(spool.opened(scratch / "records", request.keep))
        for batch in batches:
            records.add(batch.records.take(self._inputs.usable(batch, matcher.settings.metric)))
            total += len(batch.records)
        # The run itself changes the index that the review asks.
        levels = report and review.levels(records, self._others, matcher, request)
        with progress.counter(len(records), " records", shown=request.shows_progress) as advance:
            for chunk in records.by_rank():
                records.note(chunk, matcher.decide(chunk))
                advance(len(chunk))
        if report and levels:
            names = self._inputs.names or [self._inputs.sources[0].name]
            others = [*self._against.indexes, *(it.sources[0].name for it in self._against.inputs)]
            facts = [f"against {name}" for name in others[:3]] or [f"keep {request.keep}"]
            facts += [f"{option[:-1]} {name}" for name, option in request.conditions.fields]
            html = page.render(
                names, facts, matcher, total, levels, records, has_pictures=request.reads_pictures
            )
            report.write(html.encode())
        return records.verdicts_on
