"""Finds matches by three shuffles: postings to their buckets, candidates to the partition of their
earlier row, and that row's item to the partition of the later one.

Only the last moves items, and only those of candidates, since an item is far larger than its keys.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._common.arrays import Ints
from .._inputs.settings import Settings
from . import _blocks
from ._blocks import Block, partition_of, row_of, table
from ._graph import Frame, Ref, TaskGraph
from ._hashing import Hashing, choose_hashing

BYSTANDER, LEADER, FOLLOWER = (
    np.uint8(int(it)) for it in (_core.Role.BYSTANDER, _core.Role.LEADER, _core.Role.FOLLOWER)
)
#: In the place of a candidate's earlier row: the later one has more than the limit in some bucket,
#: or shares a bucket with a row that has.
_CUT, _CROWDED = -1, -2
#: Rows that rounding may rob of their recall all share this bucket besides their own. A pair is
#: safe if one of its rows is, so that covers the rest.
_ILL_ROUNDED = 0


class Roles(NamedTuple):
    """Which rows of a block take part."""

    rows: Ints
    #: The role of each.
    kinds: NDArray[np.uint8]
    #: Whether identical items are offered to others only once.
    is_collapsed: bool


class LimitedRows(NamedTuple):
    """The rows of a block that a limit touched."""

    cut: Ints
    crowded: Ints


class Join:
    """Hashes the rows that have `roles`, once, for any number of runs among them.

    `key_type` is that of the blocks' keys.
    """

    def __init__(
        self,
        graph: TaskGraph,
        blocks: list[Ref],
        roles: list[Ref],
        settings: Settings,
        key_type: np.dtype[Any],
    ) -> None:
        self.graph = graph
        self._blocks = blocks
        self._settings = settings
        self._key_type = key_type
        self._hashing = choose_hashing(graph, blocks, settings)
        both = zip(blocks, roles, strict=True)
        self._postings = [graph.add(_post, *it, self._hashing, settings) for it in both]

    def run(self, roles: list[Ref], limit: int | None = None) -> tuple[list[Ref], list[Ref]]:
        """For each block, the `matches` of its rows with earlier ones, and its `LimitedRows`.

        With a `limit`, a row meets only so many of the earliest and of the latest in each bucket.
        """
        graph, blocks, settings = self.graph, self._blocks, self._settings
        none, unsigned = np.empty(0, np.int64), np.empty(0, np.uint64)
        meta = _postings(unsigned, unsigned, none, unsigned).assign(role=np.empty(0, np.uint8))
        buckets = graph.shuffle(graph.map(_with_roles, self._postings, roles), meta, "bucket")
        proposed = [graph.add(_propose, it, self._hashing, limit) for it in buckets]
        candidates = graph.route(proposed, table(to=none, left=none, right=none), len(blocks))
        sent = graph.map(_items_to_send, blocks, candidates)
        nothing, keys = _blocks.pack(none, none), np.empty(0, self._key_type)
        meta = table(to=none, left=none, key=keys, item=nothing, rights=nothing)
        arrived = zip(blocks, graph.route(sent, meta, len(blocks)), strict=True)
        found = [graph.add(_verify, *both, settings) for both in arrived]
        return found, graph.map(_limited_rows, candidates)


def matches(left: Ints, key: NDArray[Any], right: Ints, distance: NDArray[np.float64]) -> Frame:
    """Of rows of one block, by position, with earlier rows anywhere, by id and key."""
    return table(left=left, key=key, right=right, distance=distance)


def _postings(
    buckets: NDArray[np.uint64],
    keys: NDArray[np.uint64],
    ids: Ints,
    item_hashes: NDArray[np.uint64],
) -> Frame:
    return table(bucket=buckets, key=keys, id=ids, item_hash=item_hashes)


def _post(block: Block, roles: Roles, hashing: Hashing, settings: Settings) -> Frame:
    ill_rounded = owners = np.arange(len(roles.rows))
    posted: list[_core.Posted] = []
    if len(roles.rows) and (hasher := hashing.hasher(settings)):
        radii = []
        for batch in block.batches(roles.rows, settings):
            posted.append(hasher.post(batch, hashing.rung))
            radii.append(hasher.widened_radii(batch, settings.radius or 0))
        ill_rounded = np.flatnonzero(np.concatenate(radii) > hashing.widened_radius)
        tables = sum(len(it.keys) for it in posted) // len(owners)
        owners = np.concatenate([owners.repeat(tables), ill_rounded])
    extra = np.full(len(ill_rounded), _ILL_ROUNDED, np.uint64)
    buckets = np.concatenate([*(it.buckets for it in posted), extra])
    keys = np.concatenate([*(it.keys for it in posted), extra])
    ids = block.ids(rows := roles.rows[owners])
    item_hashes = block.item_hashes[rows] if roles.is_collapsed else ids.view(np.uint64)
    return _postings(buckets, keys, ids, item_hashes)


def _with_roles(postings: Frame, roles: Roles) -> Frame:
    """The postings of the rows that have `roles`, with those."""
    rows = row_of(postings["id"].to_numpy())
    chosen = np.isin(rows, roles.rows)
    return postings[chosen].assign(role=roles.kinds[np.searchsorted(roles.rows, rows[chosen])])


def _propose(postings: Frame, hashing: Hashing, limit: int | None) -> Frame:
    def column(name: str) -> NDArray[Any]:
        values: NDArray[Any] = np.require(postings[name].to_numpy(), None, ["A", "C"])
        return values

    found = _core.candidates(
        buckets=column("bucket"),
        keys=column("key"),
        item_hashes=column("item_hash"),
        ids=column("id"),
        roles=column("role"),
        rung=hashing.rung,
        limit=limit,
    )
    cut, crowded = np.unique(found.cut), np.unique(found.crowded)
    left = np.concatenate([found.earlier, np.repeat([_CUT, _CROWDED], [len(cut), len(crowded)])])
    right = np.concatenate([found.later, cut, crowded])
    return table(to=partition_of(np.where(left < 0, right, left)), left=left, right=right)


def _limited_rows(candidates: Frame) -> LimitedRows:
    left, right = candidates["left"].to_numpy(), candidates["right"].to_numpy()
    return LimitedRows(*(np.unique(row_of(right[left == it])) for it in (_CUT, _CROWDED)))


def _items_to_send(block: Block, candidates: Frame) -> Frame:
    """An item goes to a partition once, with all the rows that it is to meet there."""
    left, right = candidates["left"].to_numpy(), candidates["right"].to_numpy()
    order = np.lexsort((right, left))[np.count_nonzero(left < 0) :]
    left, right = left[order], right[order]
    is_new = _changes(left) | _changes(right)
    left, right = left[is_new], right[is_new]
    starts = np.flatnonzero(_changes(left) | _changes(partition_of(right)))
    rows = row_of(left[starts])
    return table(
        to=partition_of(right[starts]),
        left=left[starts],
        key=block.keys[rows],
        item=_blocks.take(block.items, rows),
        rights=_blocks.pack(row_of(right).astype(np.uint32), np.diff(starts, append=len(right))),
    )


def _changes(values: Ints) -> NDArray[np.bool_]:
    changes: NDArray[np.bool_] = np.diff(values, prepend=-1) != 0
    return changes


def _verify(block: Block, sent: Frame, settings: Settings) -> Frame:
    rights, offsets = _blocks.contents(_blocks.column(sent, "rights"))
    right = rights.view(np.uint32).astype(np.int64)
    senders = np.arange(len(sent), dtype=np.uint32).repeat(np.diff(offsets) // 4)
    rows, places = np.unique(right, return_inverse=True)
    distances = _core.verify(
        _blocks.unpack(_blocks.column(sent, "item"), block.dim, settings),
        block.batch(rows, settings),
        left_positions=senders,
        right_positions=places.astype(np.uint32),
        metric=settings.encode(),
        radius=settings.radius or 0,
    )
    near = np.flatnonzero(np.isfinite(distances))
    left, key = (sent[name].to_numpy()[senders[near]] for name in ("left", "key"))
    return matches(left, key, right[near], distances[near])
