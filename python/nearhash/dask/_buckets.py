"""Finds matches by three shuffles: postings to their buckets, candidates to the partition of their
earlier row, and that row's item to the partition of the later one.

Only the last moves items, and only those of candidates.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._settings import Settings
from . import _blocks
from ._blocks import Block, Ints, partition_of, row_of, table
from ._flow import Flow, Ref, Table
from ._scheme import Scheme, scheme

#: As in the core. A leader looks for its matches among all earlier rows, a follower among those
#: that are no followers, and a bystander is only found.
BYSTANDER, LEADER, FOLLOWER = np.arange(3, dtype=np.uint8)
#: In the place of a candidate's earlier row: the later one has more than the limit in some bucket,
#: or shares a bucket with a row that has.
_CUT, _CROWDED = -1, -2
#: Rows that rounding may rob of their recall all share this bucket besides their own. A pair is
#: safe if one of its rows is, so that covers the rest.
_STRAYS = 0


class Roles(NamedTuple):
    """Which rows of a block take part."""

    rows: Ints
    #: The role of each.
    kinds: NDArray[np.uint8]
    #: Whether identical items are offered to others only once.
    is_collapsed: bool


class Notices(NamedTuple):
    """The rows of a block that a limit touched."""

    cut: Ints
    crowded: Ints


class Join:
    """Hashes the rows that have `roles`, once, for any number of runs among them.

    `key_type` is that of the blocks' keys.
    """

    def __init__(
        self,
        flow: Flow,
        blocks: list[Ref],
        roles: list[Ref],
        settings: Settings,
        key_type: np.dtype[Any],
    ) -> None:
        self.flow = flow
        self._blocks = blocks
        self._settings = settings
        self._key_type = key_type
        self._scheme = scheme(flow, blocks, settings)
        both = zip(blocks, roles, strict=True)
        self._postings = [flow.add(_post, *it, self._scheme, settings) for it in both]

    def run(self, roles: list[Ref], limit: int | None = None) -> tuple[list[Ref], list[Ref]]:
        """For each block, the `matches` of its rows with earlier ones, and its `Notices`.

        With a `limit`, a row meets only so many of the earliest and of the latest in each bucket.
        """
        flow, blocks, settings = self.flow, self._blocks, self._settings
        none, unsigned = np.empty(0, np.int64), np.empty(0, np.uint64)
        meta = _postings(unsigned, unsigned, none, unsigned).assign(role=np.empty(0, np.uint8))
        buckets = flow.shuffle(flow.map(_cast, self._postings, roles), meta, "bucket")
        proposed = [flow.add(_propose, it, self._scheme, limit) for it in buckets]
        candidates = flow.route(proposed, table(to=none, left=none, right=none), len(blocks))
        parcels = flow.map(_parcel, blocks, candidates)
        nothing, keys = _blocks.pack(none, none), np.empty(0, self._key_type)
        meta = table(to=none, left=none, key=keys, item=nothing, rights=nothing)
        arrived = zip(blocks, flow.route(parcels, meta, len(blocks)), strict=True)
        found = [flow.add(_verify, *both, settings) for both in arrived]
        return found, flow.map(_notices, candidates)


def matches(left: Ints, key: NDArray[Any], right: Ints, distance: NDArray[np.float64]) -> Table:
    """Of rows of one block, by position, with earlier rows anywhere, by id and key."""
    return table(left=left, key=key, right=right, distance=distance)


def _postings(
    buckets: NDArray[np.uint64],
    keys: NDArray[np.uint64],
    ids: Ints,
    digests: NDArray[np.uint64],
) -> Table:
    return table(bucket=buckets, key=keys, id=ids, digest=digests)


def _post(block: Block, roles: Roles, scheme: Scheme, settings: Settings) -> Table:
    strays = owners = np.arange(len(roles.rows))
    posted = np.empty((0, 2), np.uint64)
    if len(roles.rows) and (hasher := scheme.hasher(settings)):
        lots = [
            (hasher.post(data, dim, scheme.rung), hasher.reaches(data, dim, settings.radius or 0))
            for data, dim, _ in block.batches(roles.rows, settings)
        ]
        posted = np.concatenate([it[0] for it in lots]).reshape(-1, 2)
        strays = np.flatnonzero(np.concatenate([it[1] for it in lots]) > scheme.reach)
        owners = np.concatenate([owners.repeat(len(posted) // len(owners)), strays])
    buckets, keys = np.concatenate([posted, np.full((len(strays), 2), _STRAYS, np.uint64)]).T
    ids = block.ids(rows := roles.rows[owners])
    digests = block.digests[rows] if roles.is_collapsed else ids.view(np.uint64)
    return _postings(buckets, keys, ids, digests)


def _cast(postings: Table, roles: Roles) -> Table:
    """The postings of the rows that have `roles`, with those."""
    rows = row_of(postings["id"].to_numpy())
    chosen = np.isin(rows, roles.rows)
    return postings[chosen].assign(role=roles.kinds[np.searchsorted(roles.rows, rows[chosen])])


def _propose(postings: Table, scheme: Scheme, limit: int | None) -> Table:
    names = "bucket", "key", "digest", "id", "role"
    *unsigned, ids, roles = (np.require(postings[it].to_numpy(), None, ["A", "C"]) for it in names)
    pairs, cut, crowded = _core.candidates(unsigned, ids, roles, scheme.rung, limit)
    noticed = [np.unique(cut), np.unique(crowded)]
    left = np.concatenate([pairs[::2], np.repeat([_CUT, _CROWDED], [len(it) for it in noticed])])
    right = np.concatenate([pairs[1::2], *noticed])
    return table(to=partition_of(np.where(left < 0, right, left)), left=left, right=right)


def _notices(candidates: Table) -> Notices:
    left, right = candidates["left"].to_numpy(), candidates["right"].to_numpy()
    return Notices(*(np.unique(row_of(right[left == it])) for it in (_CUT, _CROWDED)))


def _parcel(block: Block, candidates: Table) -> Table:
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


def _verify(block: Block, parcels: Table, settings: Settings) -> Table:
    rights, offsets = _blocks.contents(_blocks.column(parcels, "rights"))
    right = rights.view(np.uint32).astype(np.int64)
    senders = np.arange(len(parcels), dtype=np.uint32).repeat(np.diff(offsets) // 4)
    rows, places = np.unique(right, return_inverse=True)
    earlier = _blocks.unpack(_blocks.column(parcels, "item"), block.dim, settings).data
    later = block.batch(rows, settings).data, places.astype(np.uint32)
    distances = _core.verify(
        (earlier, senders), later, block.dim, settings.encode(), settings.radius or 0
    )
    near = np.flatnonzero(np.isfinite(distances))
    left, key = (parcels[name].to_numpy()[senders[near]] for name in ("left", "key"))
    return matches(left, key, right[near], distances[near])
