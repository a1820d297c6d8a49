"""Files that appear whole or not at all, and never in the place of an input."""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from .._common import checks
from .._errors import InputError
from .compression import packing
from .disk import created, draft_of, replacing, sync
from .streams import STDIN

STDOUT = "-"


class Outputs:
    """Each is written under a hidden name beside its own, until `publish` renames them all."""

    def __init__(self, inputs: Sequence[str], *indexes: str | None) -> None:
        for name in (*inputs, *indexes):
            checks.local(name)
        self._inputs = inputs
        self._indexes = [Path(index).resolve() for index in indexes if index is not None]
        self._files = contextlib.ExitStack()
        self._drafts: dict[Path, Path] = {}
        self._scratch: list[Path] = []

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, *_: object) -> None:
        # Whatever is left is unfinished, and the reason is being raised.
        try:
            with contextlib.suppress(OSError):
                self._files.close()
        finally:
            for draft in [*self._drafts.values(), *self._scratch]:
                if draft.is_dir():
                    shutil.rmtree(draft, ignore_errors=True)
                else:
                    draft.unlink(missing_ok=True)

    def file(self, name: str) -> IO[bytes]:
        """A name like `a.gz` is packed. A pipe or a device is written to directly."""
        checks.local(name)
        path = Path(name)
        if name == STDOUT:
            self._spare_inputs(os.fstat(sys.stdout.fileno()), "standard output")
            self._files.callback(sys.stdout.buffer.flush)
            file: IO[bytes] = sys.stdout.buffer
        elif path.is_dir():
            raise InputError(f"{name}: it is a folder, where a file is to be written")
        elif path.exists() and not path.is_file():
            file = self._files.enter_context(path.open("wb"))
        else:
            draft = self._draft(name)
            try:
                file = self._files.enter_context(created(draft))
            except OSError as error:
                raise OSError(error.errno, error.strerror, name) from None
            if path.exists():
                shutil.copymode(path, draft)
        if file.isatty():
            raise InputError("records are not written to a terminal; name a file, or use a pipe")
        packer = packing(name, file)
        return self._files.enter_context(packer) if packer else file

    def folder(self, name: str) -> Path:
        checks.local(name)
        path = Path(name)
        if name == STDOUT or (path.exists() and (not path.is_dir() or any(path.iterdir()))):
            raise InputError(f"{name}: the files go into a folder, which must be new or empty")
        draft = self._draft(name)
        try:
            draft.mkdir()
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None
        return draft

    def scratch(self, name: str) -> Path:
        """A folder beside the output `name`, which lasts only for the command."""
        self._scratch.append(folder := draft_of(Path(name).absolute()))
        folder.mkdir()
        return folder

    def publish(self) -> None:
        self._files.close()
        for draft in filter(Path.is_file, self._drafts.values()):
            sync(draft)
        for path, draft in self._drafts.items():
            draft.replace(path)

    def _draft(self, name: str) -> Path:
        path = Path(os.path.realpath(name))
        if any(path.is_relative_to(other) for other in self._drafts):
            raise InputError(f"{name}: two outputs cannot have one name, or lie one in the other")
        if any(map(path.is_relative_to, self._indexes)):
            raise InputError(f"{name}: an output cannot be written into the index")
        if path.exists():
            self._spare_inputs(path.stat(), name)
            self._spare_folders(path, name)
        self._drafts[path] = draft_of(path)
        return self._drafts[path]

    def _spare_inputs(self, status: os.stat_result, name: str) -> None:
        for other in self._inputs:
            theirs = os.fstat(sys.stdin.fileno()) if other == STDIN else Path(other).stat()
            if os.path.samestat(status, theirs) and stat.S_ISREG(status.st_mode):
                raise InputError(f"{name}: it is also an input, which is never overwritten")

    def _spare_folders(self, path: Path, name: str) -> None:
        """A folder may also reach the file through a link."""
        for folder in filter(Path.is_dir, map(Path, self._inputs)):
            links = (it for it in folder.rglob("*") if it.is_symlink())
            if path.is_relative_to(folder.resolve()) or path in map(_target, links):
                raise InputError(f"{name}: it is in the input {folder}, which is never overwritten")


def _target(link: Path) -> Path:
    return Path(os.path.realpath(link))


@contextlib.contextmanager
def inner_file(path: Path) -> Iterator[IO[bytes]]:
    """A file within the draft of a folder. A name like `a.gz` is packed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file, packing(path.name, file) or contextlib.nullcontext(file) as out:
        yield out
    sync(path)
