"""Writes the kept records: to one file, to a file for each shard, or as copies of whole files."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from ..._errors import InputError
from ..._files.folders import Files
from ..._files.lines import Lines
from ..._files.objects import family_of, object_writer
from ..._files.outputs import STDOUT, Outputs, inner_file
from ..._files.records import Reader, Record, Writer
from ..._files.sources import Source
from ..inputs import Batch, require_one_shape

BatchWriter: TypeAlias = Callable[[Batch], object]


def names_folder(output: str) -> bool:
    return output.endswith(("/", os.sep))


def is_by_shard(output: str, sources: Sequence[Source]) -> bool:
    """Shards get a file each, unless the output is plainly one file."""
    path = Path(output)
    is_file = output == STDOUT or family_of(output) or (path.exists() and not path.is_file())
    return all(it.inner for it in sources) and (
        names_folder(output) or path.is_dir() or not is_file
    )


def is_converted(output: str, reader: Reader) -> bool:
    """A file that is read as lines keeps its format under a name like its own."""
    own = family_of(reader.name) if isinstance(reader, Lines) else reader.family
    is_folder = names_folder(output) or Path(output).is_dir()
    return not is_folder and family_of(output) not in (None, own)


def shard_folder(output: str, sources: Sequence[Source], outputs: Outputs) -> Path:
    taken = set[Path | None]()
    for source in sources:
        if source.inner in taken:
            raise InputError(f"{source.name}: another shard has the same name in the output")
        taken.add(source.inner)
    return outputs.folder(output)


@contextlib.contextmanager
def writer(
    output: str, first: Reader, sources: Sequence[Source], outputs: Outputs
) -> Iterator[BatchWriter]:
    """It must be given a batch of each source, even if that has no records."""
    is_alone = len(sources) == 1
    with contextlib.ExitStack() as stack:
        if is_by_shard(output, sources):
            yield _by_shard(shard_folder(output, sources, outputs), stack)
        elif is_converted(output, first):
            convert = stack.enter_context(
                object_writer(outputs.file(output), output, first.columns)
            )
            yield lambda batch: convert(batch.reader.objects(batch.records))
        elif isinstance(first, Files):
            yield _of_one_shape(first, _copier(outputs.folder(output), is_alone))
        else:
            file = first.writer(outputs.file(output), is_alone=is_alone)
            yield _of_one_shape(first, stack.enter_context(file))


def _of_one_shape(first: Reader, write: Writer) -> BatchWriter:
    def write_batch(batch: Batch) -> None:
        if batch.records:
            require_one_shape(first, batch.reader)
            write(batch.records)

    return write_batch


def _by_shard(folder: Path, stack: contextlib.ExitStack) -> BatchWriter:
    writers: dict[Source, Writer] = {}

    def write(batch: Batch) -> None:
        if batch.source not in writers:
            stack.close()
            writers.clear()
            out = stack.enter_context(inner_file(folder / (batch.source.inner or "")))
            writers[batch.source] = stack.enter_context(batch.reader.writer(out, is_alone=True))
        writers[batch.source](batch.records)

    return write


def _copier(folder: Path, is_alone: bool) -> Writer:
    """With several input folders, each gets one of its own name."""

    def copy(records: Sequence[Record]) -> None:
        for path, inner in (record.raw for record in records):
            root = path.parents[len(inner.parts) - 1].resolve()
            target = folder / ("" if is_alone else root.name) / inner
            if target.exists():
                raise InputError(f"{path}: another kept file has the same name in the output")
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target)

    return copy
