"""A Dask graph under construction: plain tasks, with Dask's shuffles between them.

A frame that enters is fixed as it is. Dask's optimiser could otherwise merge its partitions, or
compute them twice in different orders, and rows are known here by partition and position.
"""

from __future__ import annotations

import collections
import contextlib
import math
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import dask
import dask.dataframe as dd
import pandas as pd
from dask.task_spec import List, Task, TaskRef
from dask.utils import get_default_shuffle_method

#: Stands for the result of a task.
Ref: TypeAlias = Any
#: A `pandas.DataFrame`.
Frame: TypeAlias = Any

_FAN_IN = 16
#: So many partitions are shuffled as they are, and more in bundles of up to so many.
_FEW, _LARGEST_BUNDLE = 12, 8


class TaskGraph:
    def __init__(self, *, is_lazy: bool = False) -> None:
        self._method = _shuffle_method(is_lazy=is_lazy)
        self.tasks: dict[Any, Any] = {}
        self._token = uuid.uuid4().hex
        self._counts = collections.Counter[str]()

    def add(self, function: Callable[..., object], *arguments: object) -> Ref:
        """A task. An argument that is a `list` must hold only references."""
        name = f"{function.__name__.strip('_')}-{self._token}"
        key = name, self._counts[name]
        self._counts[name] += 1
        nested = (List(*it) if isinstance(it, list) else it for it in arguments)
        self.tasks[key] = Task(key, function, *nested)
        return TaskRef(key)

    def map(self, function: Callable[..., object], *columns: list[Ref]) -> list[Ref]:
        """A task for each position in the `columns`."""
        return [self.add(function, *row) for row in zip(*columns, strict=True)]

    def reduce(self, merge: Callable[[list[Any]], object], parts: list[Ref]) -> Ref:
        while len(parts) > 1:
            starts = range(0, len(parts), _FAN_IN)
            parts = [self.add(merge, parts[at : at + _FAN_IN]) for at in starts]
        return parts[0]

    def partitions(self, collection: Any) -> list[Ref]:
        """Those of a Dask DataFrame, or the chunks of an array."""
        # Dask would merge the partitions of which only some columns are read.
        with dask.config.set({"optimization.tune.active": False}):
            parts = collection.to_delayed()
        parts = parts if isinstance(parts, list) else parts.ravel().tolist()
        self.tasks.update(parts[0].dask)
        return [TaskRef(part.key) for part in parts]

    def frame(self, parts: Sequence[Ref], meta: Frame, divisions: Sequence[object] = ()) -> Any:
        """The Dask DataFrame with these partitions."""
        return _frame(dict(self.tasks), parts, meta, divisions)

    def shuffle(self, parts: list[Ref], meta: Frame, column: str) -> list[Ref]:
        """Partitions in which the rows with one value of `column` are together."""
        if len(parts) == 1:
            return parts
        frame = _frame({}, self._bundled(parts, _bundle_size(len(parts))), meta)
        return self.partitions(
            frame.shuffle(column, ignore_index=True, shuffle_method=self._method)
        )

    def route(self, parts: list[Ref], meta: Frame, count: int) -> list[Ref]:
        """`count` partitions, each with the rows whose column `to` holds its number."""
        if count == 1:
            return parts
        size = _bundle_size(count)
        frame = _frame({}, self._bundled(parts, size if len(parts) == count else 1), meta)
        divisions = [*range(0, count, size), count]
        bundles = self.partitions(
            frame.set_index("to", divisions=divisions, shuffle_method=self._method)
        )
        if size == 1:
            return bundles
        return [self.add(_addressed, bundles[number // size], number) for number in range(count)]

    def _bundled(self, parts: list[Ref], size: int) -> list[Ref]:
        if size == 1:
            return parts
        return [self.add(joined, parts[at : at + size]) for at in range(0, len(parts), size)]

    def compute(self, parts: Sequence[Ref]) -> list[Any]:
        get = dask.base.get_scheduler() or dask.threaded.get
        return list(get(self.tasks, [part.key for part in parts]))


@contextlib.contextmanager
def current_client() -> Iterator[Any]:
    """The `distributed.Client` that Dask would compute on, or `None`.

    A task gives up its worker's thread meanwhile, or it could wait for ever for another task.
    """
    distributed: Any = sys.modules.get("distributed")
    if this_worker():
        with distributed.worker_client() as client:
            yield client
    else:
        client = getattr(dask.base.get_scheduler(), "__self__", None)
        yield client if distributed and isinstance(client, distributed.Client) else None


def this_worker() -> Any:
    """The `distributed.Worker` that runs the calling task, or `None`."""
    distributed: Any = sys.modules.get("distributed")
    try:
        return distributed and distributed.get_worker()
    except ValueError:
        return None


def joined(tables: list[Frame]) -> Frame:
    return pd.concat(tables, ignore_index=True)


def _bundle_size(partitions: int) -> int:
    """A shuffle costs time for each pair of partitions, so many of them go in bundles."""
    return min(_LARGEST_BUNDLE, math.ceil(partitions / _FEW))


def _addressed(bundle: Frame, number: int) -> Frame:
    return bundle[bundle.index == number]


def _frame(
    graph: dict[Any, Any], parts: Sequence[Ref], meta: Frame, divisions: Sequence[object] = ()
) -> Any:
    divisions = tuple(divisions) or (None,) * (len(parts) + 1)
    return dd.from_graph(graph, meta, divisions, [part.key for part in parts], "nearhash")


def _shuffle_method(*, is_lazy: bool) -> str:
    """A lazy result may be computed with or without a cluster. A shuffle through one machine's disk
    loses rows on one, and one between workers needs one. Only `"tasks"` works on both."""
    chosen = dask.config.get("dataframe.shuffle.method", None)
    method = chosen if is_lazy else get_default_shuffle_method()
    return "p2p" if method == "p2p" else "tasks"
