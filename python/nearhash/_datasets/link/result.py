"""The rows that `link` gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats, Ints
from ..._index.tabular import Listing
from ..indexes import DistanceColumn
from .measures import Measures
from .table import Table

#: So many rows are made at a time.
_STEP = 1 << 14


class Pairs(NamedTuple):
    left: Ints
    #: It is −1 where a left row has no match.
    right: Ints
    distances: Floats
    #: With one table.
    groups: Ints | None = None


class Links(Listing):
    """What `link` returns. Its docstring describes the rows."""

    def __init__(self, tables: Sequence[Table], pairs: Pairs, measures: Measures) -> None:
        self._left, self._right, self._pairs = tables[0], tables[-1], pairs
        column = DistanceColumn(measures.metric)
        shown = _similarities if column.name == "similarity" else np.asarray
        self._numbers: dict[str, Any] = {column.name: shown(pairs.distances)}
        if pairs.groups is not None:
            self._numbers["group"] = pairs.groups
        self._by_field = {
            f"similarity_{name}": _similarities(measures.field_distances(name, *pairs[:2]))
            for name in self._left.texts
            if name in self._right.texts or not len(self._right)
        }
        self.summary: dict[str, Any] = self._counts(measures, column)

    def _counts(self, measures: Measures, column: DistanceColumn) -> dict[str, Any]:
        left, right, _, groups = self._pairs
        if groups is None:
            matched = len(np.unique(left[right >= 0]))
            return {"left": len(self._left), "right": len(self._right), "matched": matched}
        return {
            "records": len(self._left),
            "pairs": len(left),
            "groups": int(groups.max(initial=0)),
            "matched": len(np.union1d(left, right)),
            column.bound: column(measures.radius),
        }

    def __len__(self) -> int:
        return len(self._pairs.left)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        columns = self.columns
        return (dict(zip(columns, row, strict=True)) for row in self.rows())

    @property
    def columns(self) -> list[str]:
        return list(self._columns(slice(0)))

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The values of the `columns`."""
        for start in range(0, len(self), _STEP):
            columns = self._columns(slice(start, start + _STEP)).values()
            lists = (it if isinstance(it, list) else _with_nones(it) for it in columns)
            yield from zip(*lists, strict=True)

    def texts(self) -> Iterator[tuple[str, str]]:
        """Those that were compared in each row, if any."""
        for left, right in zip(*(it.tolist() for it in self._pairs[:2]), strict=True):
            items = self._left.items[left], None if right < 0 else self._right.items[right]
            ours, theirs = (it if isinstance(it, str) else "" for it in items)
            yield ours, theirs

    def _columns(self, part: slice = slice(None)) -> dict[str, Any]:
        sides = {"left": (self._left, self._pairs.left), "right": (self._right, self._pairs.right)}
        names, fields = dict[str, Any](), dict[str, Any]()
        for side, (table, all_rows) in sides.items():
            rows = all_rows[part].tolist()
            names[side] = [None if at < 0 else table.names[at] for at in rows]
            objects: list[Any] = [{} if at < 0 else table.objects[at] for at in rows]
            fields |= {f"{side}_{name}": [it.get(name) for it in objects] for name in table.columns}
        numbers, by_field = (
            {name: it[part] for name, it in own.items()} for own in (self._numbers, self._by_field)
        )
        return names | numbers | fields | by_field

    def __repr__(self) -> str:
        return f"<Links: {len(self):,} rows>"


def _similarities(distances: Floats) -> Floats:
    return np.round(1 - distances, 6) + 0.0


def _with_nones(numbers: Any) -> list[Any]:
    return [it if it == it else None for it in numbers.tolist()]
