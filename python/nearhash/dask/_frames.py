"""`pairs` and `dedup` on a Dask DataFrame."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.settings import Settings
from .._inputs.shingles import Shingles
from .._naming import public
from ..plan._shared.plan import Plan
from . import _matching
from ._blocks import Block, encode, naming_partition, table
from ._columns import Columns
from ._graph import Frame, TaskGraph
from ._keys import sealed, unsealed


@public
def pairs(
    frame: Any,
    column: Hashable | list[Hashable],
    metric: str,
    *,
    radius: float | None = None,
    threshold: float | None = None,
    recall: float | None = None,
    key: Hashable | None = None,
    dim: int | None = None,
    p: float | None = None,
    shingles: Shingles | None = None,
    plan: Plan | None = None,
    seed: int | None = None,
) -> Any:
    """The pairs of rows within `radius`, each once, and each found with probability `recall`.

    The result is a lazy Dask DataFrame with the columns `left`, the key of the earlier row,
    `right` and `distance`.

    Args:
        frame: A Dask DataFrame.
        column: The column of items. Vectors may also be a list of columns.
        key: The column of keys; by default, the index. No two rows may have one key.

    The other arguments are those of `nearhash.create`.
    """
    queries = {"radius": radius, "threshold": threshold, "recall": recall}
    options = {"dim": dim, "p": p, "shingles": shingles, "plan": plan, "seed": seed}
    settings, columns = _checked(frame, column, key, metric, {**queries, **options})
    graph = TaskGraph(is_lazy=True)
    parts = enumerate(graph.partitions(columns.needed_of(frame)))
    blocks = [graph.add(_encode, *it, columns, settings, True) for it in parts]
    outlines = graph.map(Block.without_items, blocks)
    keys = [graph.add(getattr, without_items, "keys") for without_items in outlines]
    checked = columns.check_keys(graph, keys)
    found = _matching.pairs(graph, blocks, outlines, settings, columns.key_type)
    named = [graph.add(_named, *it, columns, checked) for it in zip(found, keys, strict=True)]
    none = np.empty(0, columns.key_type)
    return graph.frame(named, _pairs(none, none, np.empty(0), columns))


@public
def dedup(
    frame: Any,
    column: Hashable | list[Hashable],
    metric: str,
    *,
    radius: float | None = None,
    threshold: float | None = None,
    recall: float | None = None,
    key: Hashable | None = None,
    dim: int | None = None,
    p: float | None = None,
    shingles: Shingles | None = None,
    plan: Plan | None = None,
    seed: int | None = None,
) -> Any:
    """`frame`, lazily, without each row that matches an earlier one that is kept.

    A match is found with probability `recall`, and no row is dropped through a chain. The arguments
    are those of `pairs`, but the keys play no part, and may repeat.
    """
    queries = {"radius": radius, "threshold": threshold, "recall": recall}
    options = {"dim": dim, "p": p, "shingles": shingles, "plan": plan, "seed": seed}
    settings, columns = _checked(frame, column, key, metric, {**queries, **options})
    graph = TaskGraph(is_lazy=True)
    frame = frame.optimize()
    parts = graph.partitions(frame)
    blocks = [graph.add(_encode, *it, columns, settings, False) for it in enumerate(parts)]
    dropped = _matching.dedup(
        graph, blocks, graph.map(Block.without_items, blocks), settings, np.dtype(np.int64)
    )
    kept = [graph.add(_without, *it) for it in zip(parts, dropped, strict=True)]
    return graph.frame(kept, frame._meta, frame.divisions)


def _checked(
    frame: Any, column: Any, key: Any, metric: str, options: dict[str, Any]
) -> tuple[Settings, Columns]:
    settings = _matching.settings_for(metric, **options)
    columns = Columns.of(frame, column, key, settings, options["shingles"])
    # No tables serve sparse vectors.
    if metric == "cosine" and settings.recall < 1 and columns.holds_sparse(frame):
        settings = dataclasses.replace(settings, recall=1)
    return settings, columns


def _encode(
    number: int, part: Frame, columns: Columns, settings: Settings, is_keyed: bool
) -> Block:
    with naming_partition(number):
        keys = sealed(columns.keys_of(part)) if is_keyed else np.arange(len(part))
        return Block.of(
            number, [encode(columns.items_of(part, settings), settings)], keys, settings
        )


def _pairs(left: NDArray[Any], right: NDArray[Any], distance: Any, columns: Columns) -> Frame:
    types = {"left": columns.dtype, "right": columns.dtype}
    return table(left=left, right=right, distance=distance).astype(types)


def _named(found: Frame, keys: NDArray[Any], columns: Columns, _checked: object) -> Frame:
    found = found.sort_values(["right", "left"])
    left, right, distance = (found[it].to_numpy() for it in ("key", "right", "distance"))
    return _pairs(unsealed(left), unsealed(keys[right]), distance, columns)


def _without(part: Frame, dropped: Frame) -> Frame:
    return part.iloc[np.delete(np.arange(len(part)), dropped["row"].to_numpy())]
