"""What `nearhash dedup` has done, and how it says so."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TextIO

from ..._files.chunks import FEW_WORDS
from ..._index.results import GUARANTEES, Guarantee
from ..._inputs.settings import MatchRule, Settings
from ..._inputs.shingles import words
from .. import indexes, terminal

#: So many dropped records are shown if no report is written.
_SHOWN = 10


class Summary:
    def __init__(self, settings: Settings, rule: MatchRule, arguments: dict[str, Any]) -> None:
        #: A distance as the report has it.
        self.shown = column = indexes.DistanceColumn(settings.metric)
        self.columns = ("dropped", "kept", column.name)
        self._has_default_shingles = not arguments["shingles"] and settings.shingles == words()
        self._short = 0
        self._examples: list[Sequence[object]] = []
        self._facts: dict[str, Any] = {
            **dict.fromkeys(["records", "kept", "dropped", "empty"], 0),
            column.bound: column(rule.radius),
            "recall": rule.recall,
            "guarantee": GUARANTEES[-1],
        }

    def count(
        self,
        records: int,
        usable: int,
        short: int,
        dropped: Sequence[Sequence[object]],
        guarantee: Guarantee,
    ) -> None:
        """`dropped` are rows of the report."""
        facts = self._facts
        self._short += short
        facts["records"] += records
        facts["kept"] += records - len(dropped)
        facts["dropped"] += len(dropped)
        facts["empty"] += records - usable
        facts["guarantee"] = min(facts["guarantee"], guarantee, key=GUARANTEES.index)
        self._examples += dropped[: _SHOWN - len(self._examples)]

    def show(self, stream: TextIO, *, is_json: bool, has_report: bool) -> None:
        texts = self._facts["records"] - self._facts["empty"]
        if self._has_default_shingles and 2 * self._short > texts:
            terminal.notify(
                f"most records have fewer than {FEW_WORDS} words, where the default shingles find "
                "little but exact copies and ignore symbols; for names and titles try "
                "--shingles chars:2:symbols --threshold 0.6"
            )
        if is_json:
            terminal.as_json(self._facts, stream)
            return
        if self._examples and not has_report:
            terminal.table([self.columns, *self._examples], stream)
            more = self._facts["dropped"] - len(self._examples)
            terminal.say(f"and {more:,} more, which --report lists" if more else "", stream)
        terminal.facts(self._facts, stream)
