"""The queries."""

from __future__ import annotations

from typing import Any

from .. import _core
from .._common import checks
from .._inputs.keys import Keys, encode_keys
from .handle import Handle
from .results import Neighbors, NeighborsBatch, batch_of


class Searching(Handle):
    def search(
        self,
        queries: Any,
        k: int = 10,
        *,
        recall: float | None = None,
        guarantee: str = "measured",
        among: Keys | None = None,
    ) -> Neighbors | NeighborsBatch:
        """The `k` nearest items, or all eligible ones if there are fewer.

        With `guarantee="proven"`, each of the true `k` nearest is found with probability `recall`.
        With `"measured"`, it is enough that the mean recall is that high for each kind of query
        that the index calibrates on. `among` limits the answer to the given keys.
        """
        is_plain = among is None and isinstance(guarantee, str) and guarantee == "measured"
        if is_plain and (opened := self._connection.opened) is not None:
            asked = opened.settings.recall if recall is None else recall
            if (answer := _core.search_one(opened.core, queries, k, asked, Neighbors)) is not None:
                return answer
        checks.one_of("guarantee", guarantee, ("measured", "proven"))
        goal = _core.Goal.top(min(checks.integer("k", k), 2**32))
        is_measured = guarantee == "measured" and among is None
        strategy = _core.Strategy.MEASURED if is_measured else _core.Strategy.PROVEN
        return self._query(queries, goal, recall, among, strategy)

    def within(
        self,
        queries: Any,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        among: Keys | None = None,
    ) -> Neighbors | NeighborsBatch:
        """The items within `radius`, bound included. Each is found with probability `recall`."""
        rule = self._settings.match_rule("within", radius, threshold, recall)
        return self._query(queries, _core.Goal.within(rule.radius), rule.recall, among)

    def near(
        self,
        queries: Any,
        c: float,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
    ) -> Neighbors | NeighborsBatch:
        """At most one item, within `c * radius`.

        If any item lies within `radius`, one is returned with probability `recall`.
        """
        rule = self._settings.match_rule("near", radius, threshold, recall)
        return self._query(queries, _core.Goal.near(rule.radius, checks.ratio(c)), rule.recall)

    def nearest(
        self, queries: Any, c: float, *, recall: float | None = None
    ) -> Neighbors | NeighborsBatch:
        """One item, which with probability `recall` is within `c` times the nearest distance."""
        self._settings.require_distance("nearest")
        return self._query(queries, _core.Goal.nearest(checks.ratio(c)), recall)

    def _query(
        self,
        queries: object,
        goal: _core.Goal,
        recall: float | None,
        among: Keys | None = None,
        strategy: _core.Strategy = _core.Strategy.PROVEN,
    ) -> Neighbors | NeighborsBatch:
        recall = self._settings.recall_or_default(recall)
        eligible = None if among is None else encode_keys(among, "among")
        batch, core = self._encode(queries, None), self._core_index()
        found = _core.query(core, batch, goal, recall=recall, strategy=strategy, among=eligible)
        if not batch.single:
            return batch_of(found)
        return Neighbors(found.keys, found.distances, found.guarantees[0], found.examined[0])
