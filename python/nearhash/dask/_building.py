"""Writes an index for each partition."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
import secrets
import shutil
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np

from .._errors import InputError, StorageError
from .._files.disk import sync
from .._index.creating import checked_settings
from .._index.temporary import empty_index
from .._inputs.radii import warn_if_all_match
from .._inputs.settings import BIT_METRICS, Settings
from .._inputs.shingles import Shingles
from .._naming import public
from ..plan._shared.plan import Plan
from . import _manifest, _shards
from ._blocks import naming_partition, unlike
from ._columns import Columns
from ._graph import Frame, Ref, TaskGraph, this_worker
from ._keys import sealed


@public
def build(
    data: Any,
    path: str | os.PathLike[str],
    metric: str,
    *,
    column: Hashable | list[Hashable] | None = None,
    key: Hashable | None = None,
    payloads: list[Hashable] | None = None,
    dim: int | None = None,
    dtype: Any = None,
    p: float | None = None,
    radius: float | None = None,
    threshold: float | None = None,
    recall: float | None = None,
    method: str | None = None,
    shingles: Shingles | None = None,
    transpositions: bool | None = None,
    ignore_case: bool | None = None,
    plan: Plan | None = None,
    seed: int | None = None,
) -> _shards.Shards:
    """Write an index for each partition, in parallel, and open them. They appear all or none.

    Args:
        data: A Dask DataFrame or Series, or a Dask array, whose keys are its row numbers. The
            chunks of an array may be sparse matrices.
        path: A new or empty directory, which the client and all workers see under this name.
        column: A frame's column of items. Vectors may also be a list of columns.
        key: Its column of keys; by default, the index. No two rows may have one key.
        payloads: The columns that make up each row's payload.

    The other arguments are those of `nearhash.create`.

    Raises:
        FileExistsError: There is something at `path` already.
    """
    queries = {"radius": radius, "threshold": threshold, "recall": recall, "method": method}
    options = {"dim": dim, "dtype": dtype, "p": p, "shingles": shingles, "plan": plan, "seed": seed}
    edits = {"transpositions": transpositions, "ignore_case": ignore_case}
    settings = checked_settings(metric, **queries, **options, **edits)[0]
    warn_if_all_match(settings.metric, settings.radius, settings.dim)
    target, graph, name = _manifest.location(path).resolve(), TaskGraph(), secrets.token_hex(8)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise FileExistsError(errno.EEXIST, "there is something at this path", str(target))
    draft = target.with_name(f".{target.name[:40]}.{name}.partial")
    if isinstance(data, da.Array):
        if (column, key, payloads) != (None, None, None):
            raise InputError("column, key and payloads are for frames, and data is an array")
        tasks, checks = _of_array(graph, data, settings, draft), list[Ref]()
    else:
        frame, column = _as_frame(data, column)
        columns = Columns.of(frame, column, key, settings, shingles, payloads)
        tasks, checks = _of_frame(graph, frame, columns, settings, draft)
    draft.mkdir(parents=True)
    try:
        built: list[_Built] = graph.compute(tasks + checks)[: len(tasks)]
        _require_alike(built)
        for leftover in draft.glob(".*.partial"):
            shutil.rmtree(leftover, ignore_errors=True)
        _manifest.Manifest(name, tuple(it.items for it in built)).write(draft)
        sync(draft)
        draft.rename(target)
        sync(target.parent)
    except BaseException:
        # Other tasks may still be running. Under another name, they cannot add to what is removed.
        with contextlib.suppress(OSError):
            draft = draft.rename(draft.with_suffix(".failed"))
        shutil.rmtree(draft, ignore_errors=True)
        raise
    return _shards.open(target)


class _Built(NamedTuple):
    items: int
    dim: int | None
    key_type: str | None


def _of_array(graph: TaskGraph, array: Any, settings: Settings, draft: Path) -> list[Ref]:
    are_codes = (array.ndim, array.dtype) == (1, np.uint64) and settings.metric in BIT_METRICS
    if array.ndim != 2 and not are_codes:
        raise InputError(f"data must have a row for each item, but is a {array.ndim}-D array")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    array = array.rechunk({1: -1}) if array.ndim == 2 else array
    starts = itertools.accumulate(array.chunks[0], initial=0)
    chunks = enumerate(zip(graph.partitions(array), starts, strict=False))
    return [graph.add(_build_chunk, number, *it, settings, draft) for number, it in chunks]


def _as_frame(data: Any, column: Any) -> tuple[Any, Any]:
    if isinstance(data, dd.Series) and column is None:
        return data.to_frame("items"), "items"
    if not isinstance(data, dd.DataFrame):
        kind = type(data).__name__
        raise InputError(f"data must be a Dask DataFrame, Series or array, not {kind}")
    if column is None:
        raise InputError("give the column of the frame that holds the items")
    return data, column


def _of_frame(
    graph: TaskGraph, frame: Any, columns: Columns, settings: Settings, draft: Path
) -> tuple[list[Ref], list[Ref]]:
    parts = list(enumerate(graph.partitions(columns.needed_of(frame))))
    checked = columns.check_keys(graph, [graph.add(_keys, *it, columns) for it in parts])
    return [graph.add(_build_partition, *it, columns, settings, draft) for it in parts], [checked]


def _keys(number: int, part: Frame, columns: Columns) -> object:
    with naming_partition(number):
        return sealed(columns.keys_of(part))


def _build_chunk(number: int, rows: Any, start: int, settings: Settings, draft: Path) -> _Built:
    with naming_partition(number):
        return _write(number, rows, np.arange(start, start + rows.shape[0]), settings, draft)


def _build_partition(
    number: int, part: Frame, columns: Columns, settings: Settings, draft: Path
) -> _Built:
    with naming_partition(number):
        items, keys = columns.items_of(part, settings), columns.keys_of(part)
        return _write(number, items, keys, settings, draft, columns.payloads_of(part))


def _write(
    number: int, items: object, keys: Any, settings: Settings, draft: Path, payloads: Any = None
) -> _Built:
    """LMDB works on the worker's own disk. Of several tries, the first to finish stays."""
    if not draft.is_dir():
        raise StorageError(f"a worker does not see the directory {str(draft.parent)!r}")
    scratch = getattr(this_worker(), "local_directory", None)
    copy = draft / f".{number}.{secrets.token_hex(4)}.partial"
    with empty_index(settings, threads=1, parent=scratch) as index:
        index.add(items, keys, payloads=payloads)
        info = index.info()
        copy.mkdir()
        sync(Path(shutil.copyfile(Path(info["path"], "data.mdb"), copy / "data.mdb")))
    sync(copy)
    try:
        copy.rename(_manifest.shard(draft, number))
    except OSError:
        if not _manifest.shard(draft, number).is_dir():
            raise
        shutil.rmtree(copy, ignore_errors=True)
    return _Built(info["items"], None if "sparse" in info else info["dim"], info["key_type"])


def _require_alike(built: list[_Built]) -> None:
    filled = [(number, it) for number, it in enumerate(built) if it.items]
    for number, it in filled:
        start, first = filled[0]
        if it.dim != first.dim:
            raise unlike(number, it.dim, start, first.dim)
        if it.key_type != first.key_type:
            raise InputError(
                f"partition {number}, row 0 has a key of type {it.key_type}, "
                f"but the rows of partition {start} have {first.key_type}"
            )
