"""Records that others are compared with."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _index
from ..._common.arrays import Flags, Floats, Ints, picked
from ..._common.progress import steps
from ..._core import Ragged
from ..._files import fields
from ..._files.records import Records
from ..._index import Index
from ..._index.index import connection_of, settings_of
from ..._index.queries import some_within
from ..._index.results import GUARANTEES, Guarantee
from ..._inputs.items import Batch
from ..._inputs.payloads import of_record
from ..._inputs.settings import SET_METRICS, MatchRule
from ..._inputs.shingles import Shingles
from ..conditions import Conditions, Values
from ..criteria import Criteria, Criterion, Found, salts_as_sets

#: Under several criteria, so many records are asked, and compared with each other, at a time.
_STEP = 256
#: So many payloads of a stored index are read at a time.
_PAYLOADS = 8192


class Verdicts(NamedTuple):
    is_dropped: Flags
    #: That of each one's match, or else its own if it was stored.
    keys: NDArray[np.object_]
    distances: Floats

    @classmethod
    def kept(cls, count: int) -> Verdicts:
        return cls(np.zeros(count, bool), np.full(count, None, object), np.zeros(count))

    def drop(self, found: Found) -> None:
        """Each record of `found` for its nearest match, unless it has as near a one already."""
        order = np.lexsort((found.distances, found.rows))
        found = found.where(order[np.diff(found.rows[order], prepend=-1) > 0])
        is_better = ~self.is_dropped[found.rows] | (found.distances < self.distances[found.rows])
        rows, keys, distances = found.where(is_better)
        self.is_dropped[rows], self.keys[rows], self.distances[rows] = True, keys, distances


class Rules(NamedTuple):
    """When two records match."""

    match: MatchRule
    conditions: Conditions
    #: Those of the fields of `similar`.
    shingles: Shingles | None
    notify: Callable[[str], object]


class Store:
    """An index of their items, and temporary ones for the fields of the conditions.

    An index that lasts keeps those fields in its payloads. In one that does not, the values of
    `same` are mixed into the sets, so that other records are never even candidates.
    """

    def __init__(
        self, index: Index, rules: Rules, stack: contextlib.ExitStack, *, is_temporary: bool
    ) -> None:
        self.index, self._rules, self._is_temporary = index, rules, is_temporary
        settings, conditions = settings_of(index), rules.conditions
        has_sets, threads = settings.metric in SET_METRICS, connection_of(index).threads
        self._is_salted = bool(conditions.same) and has_sets and is_temporary
        self._has_groups = bool(conditions.same) and not (self._is_salted or conditions.similar)

        def criterion(metric: str, threshold: float, shingles: Shingles | None) -> Criterion:
            options: Any = {"recall": 1, "shingles": shingles, "seed": 0, "threads": threads}
            own = stack.enter_context(_index.create(None, metric, threshold=threshold, **options))
            return Criterion(own, settings_of(own).radius or 0)

        metric = settings.metric if has_sets else "jaccard"
        self._main = Criterion(index, rules.match.radius, max(rules.match.recall, settings.recall))
        self._others = [criterion(metric, it, rules.shingles) for it in conditions.similar.values()]
        self._others += [criterion("jaccard", 1, None)] if self._has_groups else []
        self._criteria = Criteria([self._main, *self._others])
        self._guarantee: Guarantee = GUARANTEES[-1]
        if self._others and len(index):
            self._take_payloads()

    @property
    def guarantee(self) -> Guarantee:
        """The weakest so far."""
        return min(self._guarantee, self._criteria.guarantee, key=GUARANTEES.index)

    def add(self, records: Records, keys: Any) -> None:
        """Into a temporary index."""
        full, batches = self._encoded(records)
        with records.take(full).blamed():
            self._criteria.add(batches, picked(keys, full))

    def drop_matches(self, records: Records, verdicts: Verdicts) -> None:
        if not len(self.index):
            return
        full, batches = self._encoded(records)
        for rows, own in self._steps(full, batches):
            with records.take(rows).blamed():
                found = self._near(own)
            verdicts.drop(found._replace(rows=rows[found.rows]))

    def add_new(self, records: Records, keys: Any) -> Verdicts:
        """Stores each that matches nothing stored before it. Without `keys`, they are counted."""
        verdicts, payloads = Verdicts.kept(len(records)), self._payloads(records)
        decide = self._decide if self._others else self._decide_in_core
        full, batches = self._encoded(records, to_store=True)
        for rows, own in self._steps(full, batches):
            with records.take(rows).blamed():
                found = decide(own, _some(keys, rows), _some(payloads, rows))
            for whole, part in zip(verdicts, found, strict=True):
                whole[rows] = part
        if not self._is_temporary and len(rest := np.setdiff1d(np.arange(len(records)), full)):
            with records.take(rest).blamed() as items:
                stored = self.index.add(items, _some(keys, rest), payloads=_some(payloads, rest))
            verdicts.keys[rest] = stored
        return verdicts

    def _steps(self, rows: Ints, batches: list[Batch]) -> Iterator[tuple[Ints, list[Batch]]]:
        if not self._others:
            return iter([(rows, batches)] * bool(len(rows)))
        return ((rows[it], [batch.take(it) for batch in batches]) for it in steps(len(rows), _STEP))

    def _near(self, batches: list[Batch]) -> Found:
        if self._others:
            return self._criteria.near(batches)
        index, radius, recall, _ = self._main
        hits = some_within(connection_of(index), batches[0], radius, recall, 1)
        self._guarantee = min(self._guarantee, hits.guarantee, key=GUARANTEES.index)
        return Found(np.flatnonzero(np.diff(hits.offsets)), hits.keys, hits.distances)

    def _decide_in_core(self, batches: list[Batch], keys: Any, payloads: Any) -> Verdicts:
        found = self.index.add_new(batches[0], keys, payloads=payloads, radius=self._main.radius)
        self._guarantee = min(self._guarantee, found.guarantee, key=GUARANTEES.index)
        return Verdicts(~found.added, found.keys, found.distances)

    def _decide(self, batches: list[Batch], keys: Any, payloads: Any) -> Verdicts:
        """As the core does for one criterion."""
        verdicts = Verdicts.kept(count := len(batches[0].data))
        if len(self.index):
            verdicts.drop(self._near(batches))
        earlier, later = np.triu_indices(count, 1)
        is_open = ~verdicts.is_dropped[earlier]
        found = self._criteria.among(batches, earlier[is_open], later[is_open])
        is_kept = (~verdicts.is_dropped).tolist()
        # The pairs are in the order of their earlier rows, so each of those is decided by then.
        for first, second in zip(found.keys.tolist(), found.rows.tolist(), strict=True):
            is_kept[second] &= not is_kept[first]
        new = np.flatnonzero(is_kept)
        main, *others = (it.take(new) for it in batches)
        stored = self.index.add(main, _some(keys, new), payloads=_some(payloads, new))
        self._criteria.add([None, *others], stored)
        verdicts.keys[new] = stored
        found = found.where(np.array(is_kept)[found.keys])
        verdicts.drop(found._replace(keys=verdicts.keys[found.keys]))
        return verdicts

    def _encoded(self, records: Records, *, to_store: bool = False) -> tuple[Ints, list[Batch]]:
        """The rows of those that can match at all, and their items for each criterion."""
        values = self._rules.conditions.values_of(records, self._rules.notify)
        full = np.flatnonzero(values.is_full)
        with (records if len(full) == len(records) else records.take(full)).blamed() as items:
            main = connection_of(self.index).encode(items, None, to_store=to_store)
        main = _salted(main, values, full) if self._is_salted else main
        return full, [main, *self._further(values, full)]

    def _further(self, values: Values, rows: Ints) -> list[Batch]:
        if self._has_groups and values.salts is not None:
            return [salts_as_sets(values.salts[rows])]
        both = zip(self._others, values.texts, strict=True)
        sets = (connection_of(it.among).encode(picked(texts, rows), None) for it, texts in both)
        return [_salted(it, values, rows) for it in sets]

    def _payloads(self, records: Records) -> list[Any] | None:
        names = [name for name, _ in self._rules.conditions.fields] * (not self._is_temporary)
        if records.payloads is None and not names:
            return None
        payloads = records.payloads or [None] * len(records)
        return [
            of_record({name: records.fields[name][row] for name in names} | (it or {})) or None
            for row, it in enumerate(payloads)
        ]

    def _take_payloads(self) -> None:
        conditions, keys, full_count = self._rules.conditions, self.index.keys(), 0
        for some in np.array_split(keys, -(-len(keys) // _PAYLOADS)):
            payloads = self.index.payload(some)
            columns = {
                name: [_field_in(it, name) for it in payloads] for name, _ in conditions.fields
            }
            places = [f"the stored key {key!r}" for key in some.tolist()]
            records = dataclasses.replace(
                Records.none(), places=places, positions=np.arange(len(some)), fields=columns
            )
            values = conditions.values_of(records, self._rules.notify)
            full_count += len(full := np.flatnonzero(values.is_full))
            self._criteria.add([None, *self._further(values, full)], some[full])
        if not full_count:
            names = " and ".join(repr(name) for name, _ in conditions.fields)
            self._rules.notify(f"no payload in the index has {names}, so its items match nothing")


def _some(values: Any, rows: Ints) -> Any:
    return None if values is None else picked(values, rows)


def _salted(sets: Batch, values: Values, rows: Ints) -> Batch:
    assert isinstance(sets.data, Ragged)
    return sets if values.salts is None else Batch(sets.data.salted(values.salts[rows]), 0)


def _field_in(payload: Any, name: str) -> Any:
    is_outermost = isinstance(payload, dict) and fields.spelling(payload, name)
    return fields.member(payload, [name] if is_outermost else name.split("."))
