"""What all jobs of an `Index` share."""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from .. import _core
from .._common import checks, lazy
from .._common.progress import Report
from .._errors import StorageError
from .._inputs.items import Batch, encode_items
from .._inputs.settings import Settings
from .connection import Connection

if TYPE_CHECKING:
    from pathlib import Path

    from .upkeep import Upkeep

#: A filter on payloads.
Where: TypeAlias = Mapping[str, Any]


class Handle:
    def __init__(
        self, path: Path, *, readonly: bool, threads: int | None, temporary: bool = False
    ) -> None:
        self._options = {"readonly": readonly, "threads": threads}
        self._threads = checks.threads(threads)
        self._connection = Connection(path, self._threads, is_temporary=temporary)
        self._path = path
        self._readonly = readonly
        self._remove_files = (
            weakref.finalize(self, self._connection.remove_files) if temporary else None
        )

    def close(self) -> None:
        """Let go of the index, and delete it if it is temporary. Closing twice does nothing."""
        self._connection.close()
        if self._remove_files is not None:
            self._remove_files()

    @property
    def _settings(self) -> Settings:
        return self._connection.live().settings

    @property
    def _upkeep(self) -> Upkeep:
        return self._connection.live().upkeep

    def _core_index(self) -> _core.Index:
        return self._connection.live().core

    def _writable(self) -> _core.Index:
        if self._readonly:
            raise StorageError(f"the index at {str(self._path)!r} was opened read-only")
        return self._core_index()

    def _encode(self, items: object, report: Report | None, *, to_store: bool = False) -> Batch:
        opened = self._connection.live()
        settings = opened.settings
        batch = encode_items(
            items,
            settings.metric,
            dim=opened.dim,
            shingles=settings.shingles,
            threads=self._threads,
            report=report,
            dtype=settings.dtype if to_store else None,
            takes_sparse=True,
        )
        if to_store and len(batch.data):
            settings.require_method_for(is_sparse=batch.is_sparse)
        return batch


def filter_of(where: Where | None, *, needs_condition: bool = False) -> _core.Filter | None:
    if where is None:
        return None
    with lazy.IMPORTING:
        from .._inputs.filters import encode_filter

    return encode_filter(where, needs_condition=needs_condition)


def settings_of(index: Handle) -> Settings:
    return index._settings  # noqa: SLF001


def core_of(index: Handle) -> _core.Index:
    return index._core_index()  # noqa: SLF001
