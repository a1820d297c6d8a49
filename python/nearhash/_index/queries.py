"""From the arguments of a query to the core, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, TypedDict

import numpy as np

from .. import _core
from .._common import checks, lazy
from .._inputs.keys import Keys, encode_keys
from .results import Neighbors, NeighborsBatch, batch_of, neighbors_of

if TYPE_CHECKING:
    from .connection import Connection

#: A filter on payloads.
Where: TypeAlias = Mapping[str, Any]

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
    among: Keys | None
    where: Where | None
    payloads: bool


class SearchOptions(RecallOption, _Choice, total=False):
    guarantee: str


class WithinOptions(NearOptions, _Choice):
    pass


def filter_of(where: Where | None, *, needs_condition: bool = False) -> _core.Filter | None:
    if where is None:
        return None
    with lazy.IMPORTING:
        from .._inputs.filters import encode_filter

    return encode_filter(where, needs_condition=needs_condition)


def answer(
    connection: Connection,
    queries: object,
    goal: _core.Goal,
    recall: float | None,
    strategy: _core.Strategy = _core.Strategy.PROVEN,
    among: Keys | None = None,
    where: Where | None = None,
    payloads: bool = False,
) -> Answer:
    recall = (opened := connection.live()).settings.recall_or_default(recall)
    listed, passing = None if among is None else encode_keys(among, "among"), filter_of(where)
    if not isinstance(payloads, bool | np.bool_):
        raise checks.refuse("payloads", "True or False", payloads)
    batch = connection.encode(queries, None)
    found = _core.query(
        opened.reader(),
        batch,
        goal,
        recall=recall,
        strategy=strategy,
        filter=passing,
        among=listed,
        payloads=bool(payloads),
    )
    return neighbors_of(found) if batch.single else batch_of(found)


def some_within(
    connection: Connection, queries: object, radius: float, recall: float, limit: int
) -> NeighborsBatch:
    """Like `within`, but with at most `limit` hits for each query of a batch."""
    answers = answer(connection, queries, _core.Goal.within(radius, limit), recall)
    assert isinstance(answers, NeighborsBatch)
    return answers
