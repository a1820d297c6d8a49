"""Finds what a record is dropped for: a record that is kept, or one of `against`."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._files.options import Form
from ..._files.records import Records
from ..._index import Index
from ..._index.index import settings_of
from ..._index.results import GUARANTEES, Guarantee
from ..._inputs.radii import refuse_if_all_match
from ..._inputs.settings import EDIT_SETTINGS
from .. import indexes
from ..inputs import Batch
from ..memory import Held
from .request import Request
from .store import Rules, Store, Verdicts


class Matcher(abc.ABC):
    def __init__(
        self,
        index: Index,
        request: Request,
        matching: dict[str, Any],
        notify: Callable[[str], object],
    ) -> None:
        self.settings = settings_of(index)
        rule = self.settings.match_rule("dedup", matching["radius"], matching["threshold"], None)
        shingles = self.settings.shingles or request.matching["shingles"]
        self.rules = Rules(rule, request.conditions, shingles, notify)
        #: Those that were there before the call, and whose items count as matches.
        self.stored: list[Index] = []
        self._stores: list[Store] = []

    @property
    def guarantee(self) -> Guarantee:
        return min((it.guarantee for it in self._stores), key=GUARANTEES.index)

    def decide(self, records: Records) -> Verdicts:
        metric, dim = self.settings.metric, None
        if metric == "hamming":
            dims = (it.index.info()["dim"] for it in self._stores)
            dim = next(filter(None, dims), None) or indexes.bits_of(records, metric)
        refuse_if_all_match(metric, self.rules.match.radius, dim)
        return self._decide(records)

    @abc.abstractmethod
    def _decide(self, records: Records) -> Verdicts: ...

    def names_of(self, keys: NDArray[Any]) -> list[Any]:
        """Those of the records that have these keys."""
        return list(keys.tolist())


class KeptMatcher(Matcher):
    """It stores each record that it keeps. One of a table in memory has its position as its key."""

    def __init__(
        self,
        request: Request,
        first: Batch,
        notify: Callable[[str], object],
        stack: contextlib.ExitStack,
    ) -> None:
        self.index = index = stack.enter_context(
            index_for(request.index, request, first, request.matching)
        )
        super().__init__(index, request, request.matching, notify)
        is_temporary, reader = request.index is None, first.reader
        if not is_temporary:
            # It is committed last. Were it first, a second try would drop every record.
            stack.enter_context(index.transaction())
        self.stored = [index] if len(index) else []
        self._stores = [Store(index, self.rules, stack, is_temporary=is_temporary)]
        self._table = (
            reader if is_temporary and isinstance(reader, Held) and reader.is_whole else None
        )
        self._fresh_keys = None if index.info()["key_type"] == "int" else indexes.FreshKeys(index)

    def _decide(self, records: Records) -> Verdicts:
        if self._table is not None:
            return self._stores[0].add_new(records, records.positions)
        keys = None if self._fresh_keys is None else self._fresh_keys.fresh(records.names())
        return self._stores[0].add_new(records, keys)

    def names_of(self, keys: NDArray[Any]) -> list[Any]:
        table = self._table
        return super().names_of(keys) if table is None else table.names_at(keys.astype(np.int64))


class AgainstMatcher(Matcher):
    """It asks the user's indexes, and a temporary one that is given the other inputs."""

    def __init__(
        self,
        request: Request,
        stored: Mapping[str, Index],
        first: Batch,
        notify: Callable[[str], object],
        stack: contextlib.ExitStack,
    ) -> None:
        """`first` begins the records to come."""
        matching = request.matching
        for name, index in stored.items():
            matching = _agreed(matching, index, name)
        index = stack.enter_context(index_for(None, request, first, matching))
        super().__init__(index, request, matching, notify)
        self.stored = list(stored.values())
        self._stores = [Store(it, self.rules, stack, is_temporary=False) for it in self.stored]
        self._stores.append(Store(index, self.rules, stack, is_temporary=True))
        self._fresh_keys = indexes.FreshKeys(index)
        #: The name that each record of a table in memory has there, by its key.
        self._names: dict[Any, Any] = {}

    def add(self, records: Records, reader: object) -> None:
        keys = self._fresh_keys.fresh(records.names())
        self._stores[-1].add(records, keys)
        if isinstance(reader, Held):
            self._names |= zip(keys, reader.names_at(records.positions), strict=True)

    def _decide(self, records: Records) -> Verdicts:
        verdicts = Verdicts.kept(len(records))
        for store in self._stores:
            store.drop_matches(records, verdicts)
        return verdicts

    def names_of(self, keys: NDArray[Any]) -> list[Any]:
        return [self._names.get(key, key) for key in keys.tolist()]


def index_for(path: str | None, request: Request, first: Batch, matching: dict[str, Any]) -> Index:
    """Where the items are no texts, the shingles are for the fields of `similar` alone."""
    is_shingled = first.reader.form is Form.TEXT and matching["metric"] != "edit"
    if request.conditions.similar and not is_shingled:
        matching = matching | {"shingles": None}
    return indexes.open_or_create(path, first.reader, first.records, matching, drops_matches=True)


def _agreed(matching: dict[str, Any], index: Index, name: str) -> dict[str, Any]:
    """`matching` with the settings of `index` as their defaults."""
    settings, agreed = settings_of(index), dict(matching)
    settings.require_distance("against=")
    for field in ("metric", "p", "shingles", *EDIT_SETTINGS):
        has, wanted = getattr(settings, field), matching.get(field)
        if wanted not in (None, has) and has is not None:
            raise InputError(f"{name}: its {field} is {has!r}, not {wanted!r}")
        agreed[field] = wanted if has is None else has
    if matching["radius"] is None and matching["threshold"] is None:
        agreed["radius"] = settings.radius
    return agreed
