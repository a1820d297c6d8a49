"""From the arguments of a query to the core, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, TypedDict

import numpy as np

from .. import _core
from .._common import checks
from .._errors import InputError, MissingKeyError
from .._inputs.keys import Keys, encode_ordered_keys, is_one_key
from .._inputs.mismatches import warn_of_absent_fields
from . import lookup
from .keywords import texts_of
from .results import Neighbors, NeighborsBatch, batch_of, neighbors_of
from .selection import KeyLists, Wheres, filters_of, key_lists_of

if TYPE_CHECKING:
    from .connection import Connection

Answer: TypeAlias = Neighbors | NeighborsBatch

# The overloads of the queries take these in this order.

#: What the type does not tell: integers are one vector, or under `hamming` a batch of codes. Only
#: an array of unknown shape passes for one whose sizes are `NoReturn`.
OneOrBatch: TypeAlias = "list[int] | tuple[int, ...] | np.ndarray[tuple[NoReturn], Any]"
#: What is one item under every metric that takes it.
OneItem: TypeAlias = (
    "str | bytes | int | Sequence[float] | Set[Any] | Mapping[Any, Any]"
    " | np.ndarray[tuple[int], np.dtype[np.floating[Any] | np.uint8 | np.int8 | np.bool_]]"
)
ItemBatch: TypeAlias = (
    "Sequence[Sequence[Any] | Set[Any] | Mapping[Any, Any] | np.ndarray[Any, Any]]"
    " | np.ndarray[tuple[int, int], Any]"
)


class RecallOption(TypedDict, total=False):
    recall: float | None


class NearOptions(RecallOption, total=False):
    radius: float | None
    threshold: float | None


class _Choice(TypedDict, total=False):
    among: KeyLists | None
    where: Wheres | None
    exclude: KeyLists | None
    payloads: bool


class RankingOptions(RecallOption, _Choice, total=False):
    guarantee: str
    keyword_weight: float
    group_by: str | None
    group_size: int


class SearchOptions(RankingOptions, total=False):
    keywords: str | Sequence[str] | None


class WithinOptions(NearOptions, _Choice):
    pass


class Stored:
    """Stands for the items with some keys, as queries."""

    def __init__(self, keys: Keys) -> None:
        self.single = is_one_key(keys)
        self.keys = encode_ordered_keys(keys)


def search(
    connection: Connection,
    queries: object,
    k: object,
    *,
    recall: float | None,
    guarantee: str,
    keyword_weight: object,
    group_by: object,
    group_size: object,
    **others: Any,
) -> Answer:
    if queries is None and others["keywords"] is None:
        # It names what an item of this index is.
        try:
            connection.encode(None, None)
        except InputError as error:
            raise InputError(f"give a query, keywords, or both: {error}") from None
    checks.one_of("guarantee", guarantee, ("measured", "proven"))
    goal = _core.Goal.top(min(checks.integer("k", k), 2**32))
    is_measured = guarantee == "measured" and others["among"] is None
    strategy = _core.Strategy.MEASURED if is_measured else _core.Strategy.PROVEN
    weight = checks.real("keyword_weight", keyword_weight, "from 0 to 1", lambda it: 0 <= it <= 1)
    size, groups = min(checks.integer("group_size", group_size), 2**32), None
    if group_by is not None:
        groups = checks.field_name("group_by", group_by), size
        warn_of_absent_fields(groups[:1], connection.reader(), "so each item is a group by itself")
    elif size > 1:
        raise InputError("group_size needs group_by, the field that items are grouped by")
    return answer(
        connection, queries, goal, recall, strategy, keyword_weight=weight, groups=groups, **others
    )


def answer(
    connection: Connection,
    queries: object,
    goal: _core.Goal,
    recall: float | None,
    strategy: _core.Strategy = _core.Strategy.PROVEN,
    *,
    among: KeyLists | None = None,
    where: Wheres | None = None,
    exclude: KeyLists | None = None,
    payloads: bool = False,
    keywords: Any = None,
    keyword_weight: float = 0,
    groups: tuple[str, int] | None = None,
) -> Answer:
    recall = (opened := connection.live()).settings.recall_or_default(recall)
    if not isinstance(payloads, bool | np.bool_):
        raise checks.refuse("payloads", "True or False", payloads)
    target: Any = None
    # One query by itself has no count.
    count: int | None = None
    if isinstance(queries, Stored):
        target, count = _core.KeyList(queries.keys), None if queries.single else len(queries.keys)
    elif queries is not None or keywords is None:
        target = connection.encode(queries, None)
        count = None if target.single else len(target.data)
    texts = (
        None if keywords is None else texts_of(keywords, count=count, has_items=target is not None)
    )
    if target is None and texts is not None and not isinstance(keywords, str):
        count = len(texts)
    reader = opened.reader()
    try:
        found = _core.query(
            reader,
            target,
            goal,
            recall=recall,
            strategy=strategy,
            filters=filters_of(where, count, reader),
            among=key_lists_of("among", among, count),
            excluded=key_lists_of("exclude", exclude, count),
            keywords=texts,
            keyword_weight=keyword_weight,
            groups=groups,
            payloads=bool(payloads),
        )
    except MissingKeyError as error:
        assert isinstance(queries, Stored)
        raise lookup.missing(queries.keys[error.row]) from None
    return neighbors_of(found) if count is None else batch_of(found)


def some_within(
    connection: Connection, queries: object, radius: float, recall: float, limit: int
) -> NeighborsBatch:
    """Like `within`, but with at most `limit` hits for each query of a batch."""
    answers = answer(connection, queries, _core.Goal.within(radius, limit), recall)
    assert isinstance(answers, NeighborsBatch)
    return answers
