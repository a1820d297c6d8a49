"""The class that has all jobs of an index, and `open`."""

from __future__ import annotations

import functools
import os
from typing import Any

from .._common import checks
from .._common.naming import public
from .maintenance import Maintenance
from .matching import Matching
from .measuring import Measuring
from .searching import Searching


@public
class Index(Searching, Matching, Maintenance, Measuring):
    """Items under keys, on disk, searchable by distance. Made by `create` and `open`.

    A write is durable, and seen by every process's next query, when the call returns. Each query
    takes one item, and then returns `Neighbors`, or a batch, and then returns `NeighborsBatch`.

    Threads may share an index, and a forked child may go on using it. It pickles as its path and
    its options.
    """

    def __enter__(self) -> Index:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = ", closed" if self._connection.opened is None else ""
        return f"<nearhash.Index {str(self._path)!r}, {self._connection.metric}{state}>"

    def __reduce__(self) -> tuple[Any, ...]:
        self._core_index()
        return functools.partial(open, **self._options), (str(self._path),)  # type: ignore[arg-type]


@public
def open(
    path: str | os.PathLike[str], *, readonly: bool = False, threads: int | None = None
) -> Index:
    """Open the index in the directory `path`. Any number of processes may have it open.

    Raises:
        FileNotFoundError: There is no index at `path`.
    """
    return Index(checks.directory(path), readonly=bool(readonly), threads=threads)
