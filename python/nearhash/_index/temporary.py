"""Indexes whose files last only as long as they are open."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from .. import _core
from .._common import checks, lazy
from .._inputs.settings import Settings
from .index import Index

if TYPE_CHECKING:
    from pathlib import Path


def empty_index(
    settings: Settings, threads: int | None, parent: str | None = None, timeout: float | None = None
) -> Index:
    return index_from_files(
        lambda directory: _core.create(directory, settings.encode()), threads, parent, timeout
    )


def file_contents(index: Index) -> bytes:
    """The file of a compact copy."""
    with lazy.IMPORTING:
        import tempfile

    with tempfile.TemporaryDirectory(prefix="nearhash-") as directory:
        index.backup(directory)
        return (checks.directory(directory) / "data.mdb").read_bytes()


def index_from_contents(data: bytes, threads: int | None) -> Index:
    """A temporary index with the `file_contents` of another."""
    return index_from_files(lambda directory: (directory / "data.mdb").write_bytes(data), threads)


def index_from_files(
    fill: Callable[[Path], object],
    threads: int | None,
    parent: str | None = None,
    timeout: float | None = None,
) -> Index:
    """A temporary index, whose files `fill` puts in a new directory within `parent`."""
    with lazy.IMPORTING:
        import shutil
        import tempfile

    directory = checks.directory(tempfile.mkdtemp(prefix="nearhash-", dir=parent))
    try:
        fill(directory)
        return Index(directory, readonly=False, threads=threads, timeout=timeout, temporary=True)
    except BaseException:
        shutil.rmtree(directory, ignore_errors=True)
        raise
