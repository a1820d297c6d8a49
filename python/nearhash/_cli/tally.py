"""What `nearhash dedup` has done, and how it says so."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TextIO

from .._files.lots import FEW_WORDS
from .._index import Index
from .._results import GUARANTEES, Guarantee
from .._shingles import words
from . import indexes, terminal

#: So many dropped records are shown if no report is written.
_SHOWN = 10


class Tally:
    def __init__(self, index: Index, arguments: dict[str, Any]) -> None:
        measure = indexes.Measure(index)
        radius, recall = index._reach("dedup", arguments["radius"], arguments["threshold"], None)
        self.columns = ("dropped", "kept", measure.name)
        self._has_default_shingles = (
            not arguments["shingles"] and index._settings.shingles == words()
        )
        self._short = 0
        self._examples: list[Sequence[object]] = []
        self._summary: dict[str, Any] = {
            **dict.fromkeys(["records", "kept", "dropped", "empty"], 0),
            "threshold" if measure.name == "similarity" else "radius": measure(radius),
            "recall": recall,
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
        summary = self._summary
        self._short += short
        summary["records"] += records
        summary["kept"] += records - len(dropped)
        summary["dropped"] += len(dropped)
        summary["empty"] += records - usable
        summary["guarantee"] = min(summary["guarantee"], guarantee, key=GUARANTEES.index)
        self._examples += dropped[: _SHOWN - len(self._examples)]

    def show(self, stream: TextIO, *, is_json: bool, has_report: bool) -> None:
        texts = self._summary["records"] - self._summary["empty"]
        if self._has_default_shingles and 2 * self._short > texts:
            terminal.notify(
                f"most records have fewer than {FEW_WORDS} words, where the default shingles find "
                "little but exact copies and ignore symbols; for names and titles try "
                "--shingles chars:3:symbols --threshold 0.6"
            )
        if is_json:
            terminal.as_json(self._summary, stream)
            return
        if self._examples and not has_report:
            terminal.table([self.columns, *self._examples], stream)
            more = self._summary["dropped"] - len(self._examples)
            terminal.say(f"and {more:,} more, which --report lists" if more else "", stream)
        terminal.facts(self._summary, stream)
