"""The calls that look after an index as a whole."""

from __future__ import annotations

import contextlib
import os
from typing import TypeVar

from .. import _core
from .._common import checks, lazy
from .._errors import InputError
from .handle import Handle, Where, core_of, filter_of, settings_of
from .writing import Writing

_CONFLICTS = {
    "error": _core.Conflict.REFUSE,
    "keep": _core.Conflict.KEEP,
    "replace": _core.Conflict.REPLACE,
}
_Self = TypeVar("_Self", bound="Maintenance")


class Maintenance(Writing):
    def merge(
        self: _Self, other: _Self | str | os.PathLike[str], *, on_conflict: str = "error"
    ) -> int:
        """Add the items, keys and payloads of another index, all or nothing, and return how many.

        It must have the same metric, `dim`, `dtype`, shingles and type of keys. For a key that
        both have, `on_conflict` is `"error"`, `"keep"` for this index's item, or `"replace"`.
        """
        self._writable()
        conflict = _CONFLICTS[checks.one_of("on_conflict", on_conflict, _CONFLICTS)]
        if not isinstance(other, Handle):
            opened = type(self)(checks.directory(other, "other"), readonly=True, threads=1)
            with contextlib.closing(opened):
                return self.merge(opened, on_conflict=on_conflict)
        for name, field in (("metric", "distance"), ("shingles", "shingles"), ("dtype", "dtype")):
            ours, theirs = getattr(self._settings, field), getattr(settings_of(other), field)
            if ours != theirs:
                raise InputError(f"the other index has the {name} {theirs}, but this one {ours}")
        if (counts := core_of(other).counts()).live:
            self._settings.require_method_for(is_sparse=counts.is_sparse)
        return self._write(lambda core: _core.merge(core, core_of(other), conflict))

    def backup(self, path: str | os.PathLike[str]) -> None:
        """Check the last commit, and copy it to a new index in the directory `path`.

        Others may write meanwhile. The copy has no free pages, and appears whole or not at all.

        Raises:
            FileExistsError: An index is at `path` already.
        """
        _core.backup(self._core_index(), checks.directory(path))

    def export(self, path: str | os.PathLike[str], *, where: Where | None = None) -> int:
        """Write the keys, items and payloads to a file, and return how many there were.

        The name must end in `.parquet`, `.jsonl` or `.jsonl.gz`. The file appears whole or not at
        all, and `nearhash add` makes an equal index of it. With `where`, it gets only the items
        that pass that filter.
        """
        with lazy.IMPORTING:
            from .exporting import export

        opened = self._connection.live()
        return export(opened, self._path, checks.directory(path), filter_of(where))

    def check(self) -> None:
        """Read all of the last commit, and verify its structure and its checksums.

        Raises:
            CorruptIndexError: It is damaged. The message says whether `optimize` can mend it.
        """
        _core.check(self._core_index())

    def optimize(self) -> None:
        """Fit a new plan to the items, rebuild the buckets, and erase what was removed.

        Afterwards the file holds nothing of removed or replaced items and payloads, unless a read
        that began earlier was still under way. Writes keep the buckets up by themselves, so for
        those it is needed only if they are damaged, though it makes searches somewhat faster after
        many small writes.
        """
        upkeep = self._upkeep

        def optimize(core: _core.Index) -> None:
            upkeep.replan(core, None)
            core.erase_after_commit()

        self._write(optimize)
