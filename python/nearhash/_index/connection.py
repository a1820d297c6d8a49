"""One process's hold on an index: the core's handle, and what has been read through it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from .. import _core
from .._common import lazy
from .._errors import StorageError
from .._inputs.items import decode_item
from .._inputs.settings import SPARSE_METRICS, Settings

if TYPE_CHECKING:
    from pathlib import Path

    from .upkeep import Upkeep

#: Address space that is mapped beyond the data. It costs neither memory nor disk.
_HEADROOM = 64 << 30


def _advise(plan: str, recall: float, k: int | None, calibration: bytes | None) -> str:
    with lazy.IMPORTING:
        from ..plan import _stored

    return _stored.advise(plan, recall, k, calibration)


class Opened:
    """All that belongs to the files that were at the path when they were opened."""

    def __init__(self, core: _core.Index) -> None:
        self.core = core
        self.settings = Settings.decode(core.settings())
        self._dim = self.settings.dim
        self._is_sparse: bool | None = None if self.settings.metric in SPARSE_METRICS else False
        self._upkeep: Upkeep | None = None

    def dim(self) -> int | None:
        if self._dim is not None:
            return self._dim
        dim = self.core.counts().dim
        # Once committed, it never changes.
        self._dim = None if self.core.in_transaction() else dim
        return dim

    def is_sparse(self) -> bool:
        if self._is_sparse is not None:
            return self._is_sparse
        counts = self.core.counts()
        # Once items are committed, it never changes.
        if counts.live and not self.core.in_transaction():
            self._is_sparse = counts.is_sparse
        return counts.is_sparse

    def decode(self, stored: bytes) -> Any:
        """One of its items."""
        return decode_item(stored, self.settings.metric, is_sparse=self.is_sparse())

    @property
    def upkeep(self) -> Upkeep:
        """It brings in the planner, which a reader can do without."""
        if self._upkeep is None:
            with lazy.IMPORTING:
                from .upkeep import Upkeep
            self._upkeep = Upkeep(self.settings)
        return self._upkeep


class Connection:
    """A forked child opens the path again, and takes whichever index is there by then."""

    def __init__(self, path: Path, threads: int, *, is_temporary: bool) -> None:
        self.path = path
        self.threads = threads
        self._is_temporary = is_temporary
        self._maker = os.getpid()
        #: `None` once it is closed. It may be the parent process's.
        self.opened: Opened | None = self._open()
        self.metric = self.opened.settings.metric

    def live(self) -> Opened:
        if (opened := self.opened) is None:
            raise StorageError(f"the index at {str(self.path)!r} is closed")
        if opened.core.is_inherited():
            # Another thread of this child may be here too.
            reopened = self._open()
            if self.opened is opened:
                self.opened, self.metric = reopened, reopened.settings.metric
            return self.live()
        return opened

    def close(self) -> None:
        opened, self.opened = self.opened, None
        if opened is not None:
            opened.core.rollback()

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
            threads=self.threads,
            advisor=_advise,
        )
        return Opened(core)
