"""Adding and removing items, and the transactions that hold every write."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from numpy.typing import NDArray

from .. import _core
from .._common.progress import Report, progress_bar
from .._errors import InputError, MapFullError
from .._inputs.keys import Keys, encode_keys, encode_ordered_keys, is_one_key
from .._inputs.payloads import encode_payloads
from .handle import Handle, Where, filter_of

_T = TypeVar("_T")
_Self = TypeVar("_Self", bound="Writing")


class Writing(Handle):
    def add(
        self, items: Any, keys: Keys | None = None, *, payloads: Any = None, progress: bool = False
    ) -> NDArray[Any]:
        """Store one item or a batch, all or nothing, and return an array of their keys.

        An item replaces the one that had its key, and that one's payload. Keys are all `int` or
        all `str`, and a UUID is stored as its text; omitted ones are counted up from above the
        largest ever used. A payload is any JSON value, and a table gives one for each of its rows.
        `progress` shows a bar on standard error.
        """
        self._writable()
        names = None if keys is None else encode_ordered_keys(keys)
        with progress_bar(shown=progress) as report:
            batch = self._encode(items, report, to_store=True)
            texts = encode_payloads(payloads, single=batch.single)
            return self._write(lambda core: core.add(batch, names, texts, report), report)

    def remove(self, keys: Keys | None = None, *, where: Where | None = None) -> int:
        """Remove the items with these `keys`, or those whose payloads pass the filter `where`.

        Returns how many there were.
        """
        if (keys is None) == (where is None):
            raise InputError(f"give keys or where{'' if keys is None else ', not both'}")
        if keys is not None:
            names = encode_keys(keys)
            return self._write(lambda core: core.remove(names))
        passing = filter_of(where, needs_condition=True)
        return self._write(lambda core: core.remove(encode_keys(core.keys(passing))))

    def set_payloads(self, keys: Keys, payloads: Any) -> None:
        """Replace the payload of one key, or those of several, all or nothing. The items stay.

        Raises:
            KeyError: A key is not in the index.
        """
        self._writable()
        names, single = encode_ordered_keys(keys), is_one_key(keys)
        if (texts := encode_payloads(payloads, single=single)) is None:
            texts = [None] * len(names)

        def set_payloads(core: _core.Index) -> None:
            if (missing := core.set_payloads(names, texts)) is not None:
                raise KeyError(names[missing] if isinstance(names, list) else int(names[missing]))

        self._write(set_payloads)

    @contextlib.contextmanager
    def transaction(self: _Self) -> Iterator[_Self]:
        """Make this thread's writes in a `with` block take effect together or not at all.

        Its reads in the block see them; other threads and processes do not, and their writes wait.
        A block within a block joins it, so an exception that leaves the inner one undoes both.
        """
        core = self._writable()
        with in_transaction(core):
            yield self
            # Closing the index in the block must not commit it.
            self._core_index()

    def _write(self, change: Callable[[_core.Index], _T], report: Report | None = None) -> _T:
        """Make a change and do the upkeep that it calls for, as one write."""
        core, upkeep = self._writable(), self._upkeep

        def write() -> _T:
            # The core checks its input first, and fails the transaction if it fails later.
            result = change(core)
            with in_transaction(core):
                upkeep.after_write(core, report)
            return result

        if core.in_transaction():
            return write()
        while True:
            with contextlib.suppress(MapFullError), in_transaction(core, _core.Attempts.MANY):
                return write()


@contextlib.contextmanager
def in_transaction(
    core: _core.Index, attempts: _core.Attempts = _core.Attempts.ONE
) -> Iterator[None]:
    """Opens this thread's transaction for the block, or joins it."""
    if core.in_transaction():
        try:
            yield
        except BaseException:
            core.fail()
            raise
        return
    try:
        core.begin(attempts)
        yield
        core.commit()
    finally:
        core.rollback()
