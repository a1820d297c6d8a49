"""The distinct records of one table or two, as items, and indexes of those of the last."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _core, _index
from ..._common import checks
from ..._common.arrays import Floats, Ints
from ..._errors import InputError, RowError
from ..._files.options import Form
from ..._files.records import Records
from ..._index.index import connection_of, settings_of
from ..._inputs.items import Batch
from ..._inputs.radii import refuse_if_all_match
from ..._inputs.settings import Settings
from ..._inputs.tfidf import Weights, folded
from ..criteria import Criteria, Criterion, distances_of, salts_as_sets
from .request import Request
from .table import Table

#: With one table, unless the user gives another.
_THRESHOLDS = {Form.TEXT: 0.7, Form.VECTOR: 0.95}


class Side(NamedTuple):
    #: The rows that have each distinct record.
    holders: list[list[int]]
    #: Those records, for each criterion.
    batches: list[Batch]


class Measures:
    def __init__(
        self, tables: Sequence[Table], request: Request, stack: contextlib.ExitStack
    ) -> None:
        self._tables, self._request, self._stack = tables, request, stack
        self.form, self.counts = _one_form(tables), list(map(len, tables))
        self.metric = request.metric or "cosine"
        #: Whether the items are texts, and are compared by TF-IDF.
        self.is_weighted = is_text = self.form is Form.TEXT and self.metric != "edit"
        self.radius, conditions = self._radius(), request.conditions
        items = [self._folded(it.items) if is_text else it.items for it in tables]
        fields = [
            [self._folded(it.texts.get(name, [])) for it in tables] for name in conditions.similar
        ]
        self.sides = [
            Side(_holders(table, items[at], *(it[at] for it in fields)), [])
            for at, table in enumerate(tables)
        ]
        is_bounded = self.radius < (1 if is_text else math.inf)
        main = self._of_texts(items, self.radius) if is_text else self._of_items(is_bounded)
        criteria = [main]
        for texts, least in zip(fields, conditions.similar.values(), strict=True):
            criteria.append(self._of_texts(texts, 1 - least + 2**-52))
        if conditions.same and not (is_text or conditions.similar):
            criteria.append(self._of_salts())
        criteria[0] = main._replace(is_selective=is_bounded or len(criteria) == 1)
        self.main, self.criteria = main, Criteria(criteria)
        self.criteria.add(self.sides[-1].batches, np.arange(len(self.sides[-1].holders)))

    def _radius(self) -> float:
        if (radius := self._request.radius) is None and len(self._tables) == 1:
            if self.metric != "cosine":
                raise InputError(f"with one table, the metric {self.metric} needs radius=")
            radius = checks.radius("cosine", None, _THRESHOLDS[self.form])
        if len(self._tables) == 1:
            refuse_if_all_match("jaccard" if self.is_weighted else self.metric, radius, None)
        return math.inf if radius is None else radius

    def _folded(self, texts: Sequence[str | None]) -> list[str | None]:
        ignores = self._request.ignores_punctuation
        plain = {it: folded(it, ignores_punctuation=ignores) or None for it in {*texts} if it}
        return [plain.get(it or "") for it in texts]

    def _created(self, metric: str, radius: float | None) -> Any:
        options: Any = {"recall": 1, "seed": 0, "threads": self._request.reading.threads}
        return self._stack.enter_context(_index.create(None, metric, radius=radius, **options))

    def _of_texts(self, columns: list[list[Any]], radius: float) -> Criterion:
        weights = Weights([text for column in columns for text in column if text])
        for side, table, column in zip(self.sides, self._tables, columns, strict=True):
            rows, threads = [it[0] for it in side.holders], self._request.reading.threads
            salts = np.array([table.salts[at] for at in rows], np.uint64)
            side.batches.append(weights.vectors([column[at] for at in rows], threads, salts))
        # Texts that share nothing are no match.
        return Criterion(self._created("cosine", None), min(radius, math.nextafter(1, 0)))

    def _of_items(self, is_bounded: bool) -> Criterion:
        index, dim = self._created(self.metric, self.radius if is_bounded else None), None
        for side, table in reversed([*zip(self.sides, self._tables, strict=True)]):
            rows = np.array([it[0] for it in side.holders], np.int64)
            with (
                Records(table.items, table.places, np.arange(len(table)))
                .take(rows)
                .blamed() as items
            ):
                batch = connection_of(index).encode(items, None)
                if len(rows):
                    # It finds NaN, and names the row.
                    _core.item_hashes(batch, settings_of(index).encode())
                    if (dim := dim or batch.dim) != batch.dim:
                        raise RowError(
                            0, f"has dimension {batch.dim}, but the right ones have {dim}"
                        )
            side.batches.append(batch)
        return Criterion(index, self.radius)

    def _of_salts(self) -> Criterion:
        for side, table in zip(self.sides, self._tables, strict=True):
            side.batches.append(
                salts_as_sets(np.array([table.salts[it[0]] for it in side.holders], np.uint64))
            )
        return Criterion(self._created("jaccard", 0), 0)

    def field_distances(self, name: str, left: Ints, right: Ints) -> Floats:
        """By one field alone, between some rows. It is NaN where either has no text."""
        columns = [self._folded(it.texts.get(name) or [None] * len(it)) for it in self._tables]
        weights, threads = (
            Weights([it for column in columns for it in column if it]),
            self._request.reading.threads,
        )
        ours, theirs = (
            np.array([bool(it) for it in [*column, None]]) for column in (columns[0], columns[-1])
        )
        is_known, sides = ours[left] & theirs[right], []
        for column, rows in ((columns[0], left), (columns[-1], right)):
            distinct, numbers = np.unique(rows[is_known], return_inverse=True)
            texts: Any = [column[at] for at in distinct.tolist()]
            sides.append((weights.vectors(texts, threads), numbers))
        distances, settings = np.full(len(left), np.nan), Settings.checked("cosine").encode()
        distances[is_known] = distances_of(sides[0], sides[1], settings, math.inf)
        return distances


def _one_form(tables: Sequence[Table]) -> Form:
    first, *others = [it for it in tables if it.form] or tables
    for other in others:
        if first.form and other.form and other.form is not first.form:
            raise InputError(
                f"{first.name} holds {first.form.value}, but {other.name} {other.form.value}"
            )
    return first.form or Form.TEXT


def _holders(table: Table, *columns: list[Any]) -> list[list[int]]:
    """The rows of each distinct record that lacks nothing."""
    holders: dict[tuple[Any, ...], list[int]] = {}
    for row, (salt, item, *texts) in enumerate(zip(table.salts, *columns, strict=True)):
        if item is not None and all(texts) and table.is_full[row]:
            key = (item.dtype, item.tobytes()) if isinstance(item, np.ndarray) else item
            holders.setdefault((salt, key, *texts), []).append(row)
    return list(holders.values())
