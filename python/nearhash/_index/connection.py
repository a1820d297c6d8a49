"""One process's hold on an index: the core's handle, and what has been read through it."""

from __future__ import annotations

import contextlib
import copy
import json
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from .. import _core
from .._common import lazy
from .._common.progress import Report
from .._errors import StorageError
from .._inputs.items import Batch, decode_item, encode_items
from .._inputs.settings import SPARSE_METRICS, Settings
from . import transactions

if TYPE_CHECKING:
    from pathlib import Path

    from .planning import Planner

_T = TypeVar("_T")

#: Address space that is mapped beyond the data. It costs neither memory nor disk.
_HEADROOM = 64 << 30
#: Where tests want other limits of upkeep than the core's `Thresholds` have.
_THRESHOLDS: dict[str, float] = {}


class _Callbacks:
    """The core's ways back. They import the planner late, so that a reader starts sooner."""

    @staticmethod
    def advise(plan: str, recall: float, k: int | None, calibration: bytes | None) -> str:
        with lazy.IMPORTING:
            from ..plan import _stored

        return _stored.advise(plan, recall, k, calibration)

    @staticmethod
    def planner(reader: _core.Reader, report: Report | None) -> Planner:
        with lazy.IMPORTING:
            from .planning import Planner

        return Planner(reader, report)


class Opened:
    """All that belongs to the files that were at the path when they were opened."""

    def __init__(self, core: _core.Index) -> None:
        self.core = core
        #: What is read outside a transaction: the newest commit, or in a snapshot a pinned one.
        self.committed: _core.Reader = core
        self.settings = Settings.decode(core.settings())
        self._dim = self.settings.dim
        self._is_sparse: bool | None = None if self.settings.metric in SPARSE_METRICS else False

    @property
    def is_snapshot(self) -> bool:
        return self.committed is not self.core

    def reader(self) -> _core.Reader:
        """What the caller reads."""
        if not transactions.enclosing_blocks() or self.is_snapshot:
            return self.committed
        return transactions.callers_transaction(self.core) or self.committed

    def dim(self) -> int | None:
        if self._dim is not None:
            return self._dim
        dim = (reader := self.reader()).counts().dim
        # Once committed, it never changes.
        self._dim = dim if reader is self.committed else None
        return dim

    def is_sparse(self) -> bool:
        if self._is_sparse is not None:
            return self._is_sparse
        counts = (reader := self.reader()).counts()
        # Once items are committed, it never changes.
        if counts.live and reader is self.committed:
            self._is_sparse = counts.is_sparse
        return counts.is_sparse

    def decode(self, stored: bytes) -> Any:
        """One of its items."""
        return decode_item(stored, self.settings.metric, is_sparse=self.is_sparse())

    def pinned(self) -> Opened:
        """The same, on the commit that it reads now."""
        pinned = copy.copy(self)
        pinned.committed = self.committed.pin()
        return pinned

    @contextlib.contextmanager
    def steady(self) -> Iterator[Opened]:
        """For a call that reads several times: the caller's transaction, or else one commit."""
        if self.reader() is not self.committed:
            yield self
            return
        pinned = self.pinned()
        try:
            yield pinned
        finally:
            pinned.committed.release()


class Connection:
    """A forked child opens the path again, and takes whichever index is there by then."""

    def __init__(
        self, path: Path, threads: int, timeout: float | None, *, readonly: bool, is_temporary: bool
    ) -> None:
        self.path = path
        self.threads = threads
        self._timeout = timeout
        self._readonly = readonly
        self._is_temporary = is_temporary
        self._maker = os.getpid()
        #: `None` once it is closed. It may be the parent process's.
        self.opened: Opened | None = self._open()
        self.metric = self.opened.settings.metric

    def live(self) -> Opened:
        if (opened := self.opened) is None:
            raise StorageError(f"the index at {str(self.path)!r} is closed")
        if opened.core.is_inherited():
            if opened.is_snapshot:
                raise StorageError("a snapshot does not outlast a fork; take one in the child")
            # Another thread of this child may be here too.
            reopened = self._open()
            if self.opened is opened:
                self.opened, self.metric = reopened, reopened.settings.metric
            return self.live()
        return opened

    def reader(self) -> _core.Reader:
        return self.live().reader()

    def writable(self) -> Opened:
        if self._readonly:
            is_snapshot = self.opened is not None and self.opened.is_snapshot
            state = "is read through a snapshot, which is" if is_snapshot else "was opened"
            raise StorageError(f"the index at {str(self.path)!r} {state} read-only")
        return self.live()

    def write(self, change: Callable[[_core.Writer], _T]) -> _T:
        return transactions.write(self.writable().core, self._timeout, change)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with transactions.block(self.writable().core, self._timeout):
            yield
            # Closing the index in the block must not commit it.
            self.live()

    def snapshot(self) -> Connection:
        snapshot = copy.copy(self)
        vars(snapshot).update(opened=self.live().pinned(), _readonly=True)
        return snapshot

    def encode(self, items: object, report: Report | None, *, to_store: bool = False) -> Batch:
        opened = self.live()
        settings = opened.settings
        batch = encode_items(
            items,
            settings.metric,
            dim=opened.dim,
            shingles=settings.shingles,
            threads=self.threads,
            report=report,
            dtype=settings.dtype if to_store else None,
            takes_sparse=True,
            ignore_case=settings.ignore_case,
        )
        if to_store and len(batch.data):
            settings.require_method_for(is_sparse=batch.is_sparse)
        return batch

    def close(self) -> None:
        opened, self.opened = self.opened, None
        if opened is not None:
            opened.committed.release()
            if isinstance(reader := opened.reader(), _core.Transaction):
                reader.roll_back()

    def remove_files(self) -> None:
        """A forked child leaves its parent's temporary index alone."""
        if os.getpid() == self._maker:
            import shutil

            # Windows removes no file that is open.
            if os.name == "nt":
                self.close()
            shutil.rmtree(self.path, ignore_errors=True)

    def _open(self) -> Opened:
        core = _core.Index(
            self.path,
            durable=not self._is_temporary,
            headroom=_HEADROOM,
            thresholds=json.dumps(_THRESHOLDS),
            threads=self.threads,
            timeout=self._timeout,
            callbacks=_Callbacks(),
        )
        return Opened(core)
