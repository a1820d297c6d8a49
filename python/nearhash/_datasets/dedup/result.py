"""What `dedup` has done."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._common.arrays import Flags, Ints
from ..._files.reader import marks_for
from ..._index.results import Guarantee
from ..._index.tabular import Listing
from ..._inputs.settings import MatchRule, Settings
from ..indexes import DistanceColumn
from ..memory import Held

#: The field that `mark` adds before the similarity.
MARK = "duplicate_of"


class Dropped(Listing):
    """The name of each dropped record, that of its match, and their similarity or distance."""

    def __init__(self, measure: str) -> None:
        self.columns: dict[str, list[Any]] = {"dropped": [], "kept": [], measure: []}
        self.positions: list[int] = []

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns.values(), strict=True)

    def _columns(self) -> dict[str, Any]:
        *names, (measure, values) = self.columns.items()
        return dict(names) | {measure: np.array(values, np.float64)}

    def __repr__(self) -> str:
        return f"<{len(self):,} dropped records>"


class Tally:
    """Counts the records as they are decided, and lists up to `most` of the dropped ones."""

    def __init__(self, settings: Settings, rule: MatchRule, most: int | None) -> None:
        #: A distance as the report has it.
        self.shown = DistanceColumn(settings.metric)
        self.dropped = Dropped(self.shown.name)
        self._settings, self._rule, self._most = settings, rule, most
        self._records = self._dropped = self._empty = 0

    def count(self, records: int, usable: int, positions: Ints, *columns: list[Any]) -> None:
        """The dropped ones have these `positions`, and these `columns` of the report."""
        self._records, self._empty = self._records + records, self._empty + records - usable
        self._dropped += len(positions)
        room = None if self._most is None else self._most - len(self.dropped)
        self.dropped.positions += positions[:room].tolist()
        for listed, column in zip(self.dropped.columns.values(), columns, strict=True):
            listed += column[:room]

    def summary(self, guarantee: Guarantee) -> dict[str, Any]:
        shingles = self._settings.shingles
        return {
            "records": self._records,
            "kept": self._records - self._dropped,
            "dropped": self._dropped,
            "empty": self._empty,
            self.shown.bound: self.shown(self._rule.radius),
            "recall": self._rule.recall,
            "guarantee": guarantee,
            "metric": self._settings.metric,
            "shingles": shingles and shingles.spelt,
        }


class Deduplication:
    """What `dedup` returns. Its docstring describes the attributes."""

    def __init__(
        self, summary: dict[str, Any], dropped: Dropped, table: Held | None, *, marks: bool
    ) -> None:
        self.summary, self.dropped = summary, dropped
        self.kept: Any = None
        if table is not None and table.is_whole:
            self.kept = (
                table.marked(self._marks()) if marks else table.selected(self.mask.nonzero()[0])
            )

    @functools.cached_property
    def mask(self) -> Flags:
        mask = np.ones(self.summary["records"], bool)
        mask[self.dropped.positions] = False
        return mask

    def _marks(self) -> dict[str, list[Any]]:
        _, (_, matches), (measure, values) = self.dropped.columns.items()
        return marks_for(len(self.mask), self.dropped.positions, {MARK: matches, measure: values})

    def __repr__(self) -> str:
        return f"<Deduplication: {self.summary['kept']:,} of {self.summary['records']:,} kept>"
