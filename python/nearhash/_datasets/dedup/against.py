"""The inputs and indexes of `against`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from pathlib import Path

from ... import _index
from ..._errors import InputError
from ..._files import fields
from ..._files.options import Need, Options
from ..._files.streams import STDIN
from ..._index import Index
from ..._index.index import connection_of, settings_of
from ..arguments import form_of
from ..conditions import renaming
from ..inputs import Inputs
from ..notices import notify
from . import advice
from .matchers import AgainstMatcher
from .request import Request
from .spool import Spool


class Against:
    def __init__(self, request: Request, stack: contextlib.ExitStack) -> None:
        self._request, self._stack = request, stack
        self.indexes: dict[str, Index] = {}
        self._others = list[object]()
        for it in request.against:
            if isinstance(it, Index):
                self.indexes[str(connection_of(it).path)] = it
            elif isinstance(it, str | os.PathLike) and Path(it, "data.mdb").is_file():
                index = _index.open(it, readonly=True, threads=request.matching["threads"])
                self.indexes[os.fsdecode(it)] = stack.enter_context(index)
            else:
                self._others.append(it)
        self.inputs: list[Inputs] = []

    @property
    def metric(self) -> str | None:
        return next((settings_of(it).metric for it in self.indexes.values()), None)

    @property
    def paths(self) -> list[str]:
        return [os.fsdecode(it) for it in self._others if isinstance(it, str | os.PathLike)]

    @property
    def shares_text_fields(self) -> bool:
        """Whether those that were given may be meant for either side."""
        return bool(self._others) and not self._request.against_fields

    def survey(self, ours: Inputs, metric: str) -> None:
        """They are other files than the inputs, and may have fields of their own."""
        request, reading = self._request, self._request.reading
        if self.paths.count(STDIN) + (ours.names or []).count(STDIN) > 1:
            raise InputError("standard input can be read only once")
        options = Options(
            format=reading.format if request.reads_pictures else None,
            delimiter=reading.delimiter,
            sheet=reading.sheet,
            text_fields=request.against_fields or reading.text_fields,
            text_option="against_field=",
            text_need=Need.ALL if request.against_fields else Need.NONE,
            id_field=reading.id_field,
            is_second_side=True,
            form=form_of(metric),
            knows_missing_marks=True,
            required_fields=reading.required_fields,
            field_spellings=renaming(reading.text_fields, request.against_fields),
            captions=request.wants_page,
            threads=reading.threads,
        )
        for given in self._others:
            theirs = Inputs(given, "against", options, shows_progress=request.shows_progress)
            if theirs.held is not None:
                theirs.held.hold()
            self.inputs.append(self._stack.enter_context(theirs))
            for name in ours.shared_with(theirs):
                ours.notices.note(f"{name}: against= has it too, so its records match themselves")
            if self.shares_text_fields and reading.text_fields:
                self._tell_of_other_fields(ours, theirs)
        ours.notices.give()

    def _tell_of_other_fields(self, ours: Inputs, theirs: Inputs) -> None:
        """Unless those that were given are plainly the fields of one side and of the other."""
        given = {*map(fields.plain, self._request.reading.text_fields)}
        own = {fields.plain(name) for it in ours.survey.text_fields() for name in it}
        for chosen, name in theirs.survey.text_fields().items():
            names = {*map(fields.plain, chosen)}
            is_bare = theirs.held is not None and theirs.held.is_bare
            if not is_bare and (not names <= given or names < own or own < names):
                wanted, taken = (
                    " and ".join(map(repr, it))
                    for it in (self._request.reading.text_fields, chosen)
                )
                ours.notices.note(
                    f"{name}: text_field= is {wanted}, but here the text is taken from {taken}; "
                    "against_field= overrides that"
                )

    def fill(self, matcher: AgainstMatcher, spool: Spool | None) -> None:
        """The `spool` gets the records too."""
        too_short, faults = 0, list[str]()
        for inputs in self.inputs:
            with inputs.batches() as batches:
                count = 0
                for batch in batches:
                    records = batch.records.take(inputs.usable(batch, matcher.settings.metric))
                    matcher.add(records, batch.reader)
                    too_short += advice.count_below_one_shingle(records, matcher.settings)
                    count += len(records)
                    if spool is not None:
                        positions = spool.next_positions(len(records))
                        spool.add(dataclasses.replace(records, positions=positions))
            name = inputs.names[0] if inputs.names else "against"
            faults += [inputs.why_empty() or f"{name}: it has no records"] * (not count)
        if faults and len(faults) == len(self.inputs) and not any(map(len, self.indexes.values())):
            raise InputError(f"{faults[0]}, so against= would drop nothing")
        for fault in [
            *faults,
            *(f"{name}: it has no items" for name, it in self.indexes.items() if not len(it)),
        ]:
            notify(f"{fault}, so nothing is dropped for it")
        if too_short:
            notify(
                f"{too_short:,} of the texts of against= are shorter than one shingle, and are "
                "never found inside others; try shorter shingles="
            )
