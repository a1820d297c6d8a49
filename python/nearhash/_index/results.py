"""What queries return."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from typing import Any, Literal, SupportsIndex, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._inputs.payloads import decode_payload
from .._naming import public
from .tabular import Tabular

Guarantee: TypeAlias = Literal["measured", "proven", "exact"]
#: From the weakest to the strongest.
GUARANTEES: tuple[Guarantee, ...] = ("measured", "proven", "exact")


class _Hits(Tabular):
    __slots__ = ("distances", "keys", "payloads", "scores")

    keys: NDArray[Any]
    distances: NDArray[np.float64]
    payloads: list[Any] | None
    scores: NDArray[np.float64] | None

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # Earlier releases pickled neither of these.
        for name, value in {"payloads": None, "scores": None, **state[1]}.items():
            setattr(self, name, value)

    def _columns(self) -> dict[str, Any]:
        columns = self.keys, self.distances, self.scores, self.payloads
        named = zip(("key", "distance", "score", "payload"), columns, strict=True)
        return {name: column for name, column in named if column is not None}


@public
class Neighbors(_Hits):
    """The answer to one query. Iterating and indexing give `(key, distance)`, the best first.

    Attributes:
        keys: An array of `int64`, or of `str` objects.
        distances: The true distances, as `float64`. They are NaN if only keywords were asked.
        scores: With keywords, what the hits are ordered by, the highest first. Otherwise `None`.
        guarantee: `"exact"`, `"proven"` or `"measured"`.
        examined: How many exact distances were computed.
        payloads: A list with the payload of each hit, if those were asked for.
    """

    __slots__ = ("examined", "guarantee")

    def __init__(
        self,
        keys: NDArray[Any],
        distances: NDArray[np.float64],
        guarantee: Guarantee,
        examined: int,
        payloads: list[Any] | None = None,
        *,
        scores: NDArray[np.float64] | None = None,
    ) -> None:
        self.keys = keys
        self.distances = distances
        self.guarantee = guarantee
        self.examined = examined
        self.payloads = payloads
        self.scores = scores

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[tuple[Any, float]]:
        return zip(self.keys.tolist(), self.distances.tolist(), strict=True)

    @overload
    def __getitem__(self, position: SupportsIndex) -> tuple[Any, float]: ...
    @overload
    def __getitem__(self, position: slice) -> list[tuple[Any, float]]: ...
    def __getitem__(self, position: SupportsIndex | slice) -> object:
        if isinstance(position, slice):
            return list(self)[position]
        if not -len(self) <= (hit := operator.index(position)) < len(self):
            raise IndexError(f"there is no hit {hit} in an answer of {len(self)}")
        return self.keys.item(hit), self.distances.item(hit)

    def __repr__(self) -> str:
        values, label = (self.distances, "") if self.scores is None else (self.scores, "score ")
        first = zip(self.keys[:5].tolist(), values[:5], strict=True)
        shown = [f"({key!r}, {label}{value:.4g})" for key, value in first]
        if len(self) > len(shown):
            shown.append(f"and {len(self) - len(shown):,} more")
        return f"<Neighbors, {self.guarantee}: {', '.join(shown) or 'none'}>"


@public
class NeighborsBatch(_Hits, Sequence[Neighbors]):
    """The answers to a batch of queries: a sequence of `Neighbors`, made as they are asked for.

    Attributes:
        keys: The keys of all answers, end to end.
        distances: Their distances.
        scores: Their scores, if keywords were asked.
        payloads: Their payloads, if those were asked for.
        offsets: Answer `i` is `keys[offsets[i]:offsets[i + 1]]`.
    """

    __slots__ = ("_examined", "_guarantees", "offsets")

    def __init__(
        self,
        keys: NDArray[Any],
        distances: NDArray[np.float64],
        offsets: NDArray[np.int64],
        examined: list[int],
        guarantees: bytes,
        payloads: list[Any] | None = None,
        *,
        scores: NDArray[np.float64] | None = None,
    ) -> None:
        self.keys = keys
        self.distances = distances
        self.offsets = offsets
        self.payloads = payloads
        self.scores = scores
        self._examined = examined
        self._guarantees = guarantees

    @property
    def guarantee(self) -> Guarantee:
        """The weakest guarantee among the answers."""
        return GUARANTEES[min(self._guarantees, default=-1)]

    def __len__(self) -> int:
        return len(self._guarantees)

    @overload
    def __getitem__(self, position: SupportsIndex) -> Neighbors: ...
    @overload
    def __getitem__(self, position: slice) -> list[Neighbors]: ...
    def __getitem__(self, position: SupportsIndex | slice) -> Neighbors | list[Neighbors]:
        if isinstance(position, slice):
            return [self[query] for query in range(len(self))[position]]
        if not -len(self) <= (query := operator.index(position)) < len(self):
            raise IndexError(f"there is no answer {query} in a batch of {len(self)}")
        query %= len(self)
        hits = slice(self.offsets[query], self.offsets[query + 1])
        guarantee = GUARANTEES[self._guarantees[query]]
        payloads = None if self.payloads is None else self.payloads[hits]
        examined, scores = self._examined[query], None if self.scores is None else self.scores[hits]
        return Neighbors(
            self.keys[hits], self.distances[hits], guarantee, examined, payloads, scores=scores
        )

    def to_dense(self) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Keys and distances as 2-D arrays with a row for each query, as wide as the longest.

        Short rows are padded with the distance infinity, and with the key -1, or `None` among
        `str` keys.
        """
        lengths = np.diff(self.offsets)
        filled = np.arange(lengths.max(initial=0)) < lengths[:, None]
        keys = np.full(filled.shape, None if self.keys.dtype == object else -1, self.keys.dtype)
        distances = np.full(filled.shape, np.inf)
        keys[filled], distances[filled] = self.keys, self.distances
        return keys, distances

    def _columns(self) -> dict[str, Any]:
        return {"query": np.arange(len(self)).repeat(np.diff(self.offsets)), **super()._columns()}

    def __repr__(self) -> str:
        counts = f"{len(self.keys):,} hits for {len(self):,} queries"
        return f"<NeighborsBatch, {self.guarantee}: {counts}>"


def _payloads(answers: _core.Answers) -> list[Any] | None:
    return None if (texts := answers.payloads) is None else list(map(decode_payload, texts))


def neighbors_of(answers: _core.Answers) -> Neighbors:
    """Those of the only query."""
    (guarantee,), (examined,) = answers.guarantees, answers.examined
    return Neighbors(
        answers.keys,
        answers.distances,
        guarantee,
        examined,
        _payloads(answers),
        scores=answers.scores,
    )


def batch_of(answers: _core.Answers) -> NeighborsBatch:
    ranks = bytes(map(GUARANTEES.index, answers.guarantees))
    return NeighborsBatch(
        answers.keys,
        answers.distances,
        answers.offsets,
        answers.examined,
        ranks,
        _payloads(answers),
        scores=answers.scores,
    )


def examined_and_ranks(batch: NeighborsBatch) -> tuple[list[int], bytes]:
    """For each query, the items examined and the position of its guarantee in `GUARANTEES`."""
    return batch._examined, batch._guarantees  # noqa: SLF001
