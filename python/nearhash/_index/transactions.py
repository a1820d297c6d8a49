"""Whose transaction is whose.

A transaction belongs to the code inside its `with` block. A context variable lists the blocks that
some code is inside. asyncio copies it into each task and thread that the code starts, and into no
other, which is how two tasks of one thread are told apart.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from .. import _core
from .._errors import BusyError, StorageError, warn

_T = TypeVar("_T")

#: A thread that a block has started waits at most so many seconds, as the block may be awaiting it.
_STARTED_THREADS_WAIT = 5.0


@dataclass(eq=False)
class _Shared:
    """What a block has in common with those that join it."""

    core: _core.Index
    transaction: _core.Transaction
    blocks: int = 0


@dataclass(eq=False)
class _Block:
    #: `None` once it has ended. A task that it started may go on, with a copy of the variable.
    shared: _Shared | None


_BLOCKS: ContextVar[tuple[_Block, ...]] = ContextVar("nearhash_blocks", default=())
#: It is empty if the caller is surely in no transaction.
enclosing_blocks = _BLOCKS.get


def _enclosing() -> Iterator[_Shared]:
    return filter(None, (block.shared for block in reversed(_BLOCKS.get())))


def _joined(core: _core.Index) -> _Shared | None:
    if _BLOCKS.get():
        for shared in _enclosing():
            if shared.core is core and shared.transaction.is_on_this_thread():
                return shared
    return None


def callers_transaction(core: _core.Index) -> _core.Transaction | None:
    """The transaction on `core` that the caller belongs to, if there is one."""
    return None if (shared := _joined(core)) is None else shared.transaction


def write(core: _core.Index, timeout: float | None, change: Callable[[_core.Writer], _T]) -> _T:
    """Makes a change in the caller's transaction, or else in one of its own."""
    if (shared := _joined(core)) is not None:
        return change(shared.transaction)
    return _in_turn(core, timeout, change)


@contextlib.contextmanager
def block(core: _core.Index, timeout: float | None) -> Iterator[None]:
    """Begins a transaction and commits it, or joins the caller's. An exception undoes all of it."""
    joined = _joined(core)
    shared = joined or _Shared(core, _in_turn(core, timeout, _core.Index.begin))
    own, is_done = _Block(shared), False
    try:
        shared.blocks += 1
        _BLOCKS.set((*_BLOCKS.get(), own))
        yield
        if joined is not None:
            shared.transaction.require_open()
        elif shared.blocks == 1:
            shared.transaction.commit()
        else:
            raise StorageError(
                "a task that this transaction started is still inside a transaction() of its own, "
                "so nothing was written; await that task before the block ends"
            )
        is_done = True
    except GeneratorExit:
        warn(
            "a generator was dropped inside transaction(), so all writes since that began are "
            "undone, those of the generator's caller too; do not yield inside the block"
        )
        raise
    finally:
        if not is_done:
            shared.transaction.roll_back()
        own.shared, shared.blocks = None, shared.blocks - 1
        # A generator may end its block in another context, where `reset` would fail.
        _BLOCKS.set(tuple(it for it in _BLOCKS.get() if it.shared is not None))


def _in_turn(core: _core.Index, timeout: float | None, begin: Callable[[_core.Index], _T]) -> _T:
    """Runs what begins a transaction, and so waits for the writers before it."""
    if not _BLOCKS.get() or not any(
        it.core.has_files_of(core) and not it.transaction.is_on_this_thread() for it in _enclosing()
    ):
        return begin(core)
    longest = _STARTED_THREADS_WAIT
    try:
        return begin(core.with_timeout(longest if timeout is None else min(timeout, longest)))
    except BusyError as error:
        raise BusyError(
            f"{error}: this thread was started inside that transaction(), which may be waiting for "
            "it; write in the block itself, or run the whole block in the thread"
        ) from None
