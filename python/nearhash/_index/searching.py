"""The queries."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._common import checks
from .._inputs.keys import Keys, encode_keys
from .handle import Handle, Where, filter_of
from .results import Neighbors, NeighborsBatch, batch_of, neighbors_of

_PROVEN = _core.Strategy.PROVEN


class Searching(Handle):
    def search(
        self,
        queries: Any,
        k: int = 10,
        *,
        recall: float | None = None,
        guarantee: str = "measured",
        among: Keys | None = None,
        where: Where | None = None,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        """The `k` nearest items, or all eligible ones if there are fewer.

        With `guarantee="proven"`, each of the true `k` nearest is found with probability `recall`.
        With `"measured"`, it is enough that the mean recall is that high for each kind of query
        that the index calibrates on.

        Args:
            among: Only the items with these keys count.
            where: Only the items whose payloads pass this filter count, such as
                `{"lang": "en", "year": {"$gte": 2020}}`.
            payloads: Whether the answer is to have the hits' payloads.
        """
        is_plain = among is None and where is None and payloads is False
        if (
            is_plain
            and isinstance(guarantee, str)
            and guarantee == "measured"
            and (opened := self._connection.opened) is not None
        ):
            asked = opened.settings.recall if recall is None else recall
            if (answer := _core.search_one(opened.core, queries, k, asked, Neighbors)) is not None:
                return answer
        checks.one_of("guarantee", guarantee, ("measured", "proven"))
        goal = _core.Goal.top(min(checks.integer("k", k), 2**32))
        is_measured = guarantee == "measured" and among is None
        strategy = _core.Strategy.MEASURED if is_measured else _PROVEN
        return self._query(queries, goal, recall, strategy, among, where, payloads)

    def within(
        self,
        queries: Any,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        among: Keys | None = None,
        where: Where | None = None,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        """The items within `radius`, bound included. Each is found with probability `recall`.

        `among`, `where` and `payloads` are as in `search`.
        """
        rule = self._settings.match_rule("within", radius, threshold, recall)
        return self._query(
            queries, _core.Goal.within(rule.radius), rule.recall, _PROVEN, among, where, payloads
        )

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
        strategy: _core.Strategy = _PROVEN,
        among: Keys | None = None,
        where: Where | None = None,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        recall = self._settings.recall_or_default(recall)
        listed, passing = None if among is None else encode_keys(among, "among"), filter_of(where)
        if not isinstance(payloads, bool | np.bool_):
            raise checks.refuse("payloads", "True or False", payloads)
        batch = self._encode(queries, None)
        found = _core.query(
            self._core_index(),
            batch,
            goal,
            recall=recall,
            strategy=strategy,
            filter=passing,
            among=listed,
            payloads=bool(payloads),
        )
        return neighbors_of(found) if batch.single else batch_of(found)


def best_within(
    index: Searching, queries: list[Any], radius: float, recall: float
) -> NeighborsBatch:
    """Like `within`, but with one hit for each query, however many there are."""
    answers = index._query(queries, _core.Goal.within(radius, 1), recall)  # noqa: SLF001
    assert isinstance(answers, NeighborsBatch)
    return answers
