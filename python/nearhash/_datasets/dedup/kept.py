"""Writes the kept records: to one file, to a file for each shard, or as copies of whole files."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ..._errors import InputError
from ..._files.arrow.writing import CREATORS, ArrowFile, typed_writer, unified
from ..._files.folders import Files
from ..._files.lines import Lines
from ..._files.names import family_of
from ..._files.objects import object_writer
from ..._files.outputs import STDOUT, Outputs, inner_file
from ..._files.reader import Added, Reader, Writer, refuse_taken
from ..._files.rows import Listed, Object, Rows
from ..._files.sources import Source, companion_with
from ..._files.streams import STDIN
from ..inputs import Inputs


class Kept(NamedTuple):
    source: Source
    reader: Reader
    rows: Rows
    added: Added


KeptWriter: TypeAlias = Callable[[Kept], object]


def names_folder(output: str) -> bool:
    return output.endswith(("/", os.sep)) or Path(output).is_dir()


def is_by_shard(output: str, sources: Sequence[Source]) -> bool:
    """Shards get a file each, unless the output is plainly one file."""
    path = Path(output)
    is_file = output == STDOUT or family_of(output) or (path.exists() and not path.is_file())
    return all(it.inner for it in sources) and (names_folder(output) or not is_file)


def is_converted(output: str, reader: Reader) -> bool:
    """A file that is read as lines keeps its format under a name like its own."""
    own = family_of(reader.name) if isinstance(reader, Lines) else reader.family
    return not names_folder(output) and family_of(output) not in (None, own)


def require_one_shape(first: Reader, other: Reader) -> None:
    if other.shape != first.shape:
        shapes = f"{first.name} is {first.shape}, but {other.name} is {other.shape}"
        raise InputError(f"the inputs cannot share one output: {shapes}")


def shard_folder(output: str, inputs: Inputs, outputs: Outputs, added: Sequence[str]) -> Path:
    """With the files that the shards need beside them."""
    taken = set[Path]()
    for source in inputs.sources:
        if _inner(source) in taken:
            raise InputError(f"{source.name}: another shard has the same name in the output")
        taken.add(_inner(source))
    folder = outputs.folder(output)
    for companion in inputs.listing.companions:
        with inner_file(folder / _inner(companion)) as out:
            out.write(companion_with(Path(companion.name), added))
    return folder


def _inner(source: Source) -> Path:
    return source.inner or Path("stdin" if source.name == STDIN else Path(source.name).name)


@contextlib.contextmanager
def writer(
    output: str, first: Reader, inputs: Inputs, outputs: Outputs, added: Sequence[str]
) -> Iterator[KeptWriter]:
    """It must be given some of each source, even if that has no records."""
    is_alone, family = len(inputs.sources) == 1, family_of(output)
    schemas = inputs.survey.schemas or [(first.name, first.schema)] * (family in CREATORS)
    with contextlib.ExitStack() as stack:
        if isinstance(first, Files) and not is_converted(output, first):
            first.require_room_for(added)
            yield _of_one_shape(first, _copier(outputs.folder(output), is_alone))
        elif inputs.held is None and (names_folder(output) or is_by_shard(output, inputs.sources)):
            yield _by_shard(shard_folder(output, inputs, outputs, added), added, stack)
        elif names_folder(output):
            raise InputError(f"{output}: it names a folder, but an input in memory needs a file")
        elif isinstance(first, ArrowFile) and not is_converted(output, first):
            typed = typed_writer(
                first.create, outputs.file(output), unified(schemas), added, first.name
            )
            yield _of_one_shape(first, stack.enter_context(typed))
        elif family in CREATORS and inputs.survey.are_all_typed and first.schema is not None:
            typed = typed_writer(
                CREATORS[family], outputs.file(output), unified(schemas), added, first.name
            )
            write = stack.enter_context(typed)
            yield lambda kept: write(kept.rows, kept.added)
        elif is_converted(output, first):
            columns = [*first.columns, *added] if first.columns else []
            converting = object_writer(outputs.file(output), output, columns, inputs.options.guard)
            convert = stack.enter_context(converting)
            yield lambda kept: convert(_objects(kept))
        else:
            file = first.writer(outputs.file(output), is_alone=is_alone, added=added)
            yield _of_one_shape(first, stack.enter_context(file))


def _objects(kept: Kept) -> Iterator[Object]:
    for row, value in enumerate(kept.rows.objects()):
        refuse_taken(list(kept.added), value, kept.rows.places[row] if kept.added else "")
        yield value | {name: values[row] for name, values in kept.added.items()}


def _of_one_shape(first: Reader, write: Writer) -> KeptWriter:
    def write_kept(kept: Kept) -> None:
        if len(kept.rows):
            require_one_shape(first, kept.reader)
            write(kept.rows, kept.added)

    return write_kept


def _by_shard(folder: Path, added: Sequence[str], stack: contextlib.ExitStack) -> KeptWriter:
    writers: dict[Source, Writer] = {}

    def write(kept: Kept) -> None:
        if kept.source not in writers:
            stack.close()
            writers.clear()
            out = stack.enter_context(inner_file(folder / _inner(kept.source)))
            # An empty file shows no format, and stays empty.
            is_blank = isinstance(kept.reader, Lines) and not len(kept.rows)
            file = kept.reader.writer(out, is_alone=True, added=() if is_blank else added)
            writers[kept.source] = stack.enter_context(file)
        if len(kept.rows):
            writers[kept.source](kept.rows, kept.added)

    return write


def _copier(folder: Path, is_alone: bool) -> Writer:
    """With several input folders, each gets one of its own name."""

    def copy(rows: Listed, _: Added) -> None:
        for path, inner in rows.raw:
            root = path.parents[len(inner.parts) - 1].resolve()
            target = folder / ("" if is_alone else root.name) / inner
            if target.exists():
                raise InputError(f"{path}: another kept file has the same name in the output")
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target)

    return copy
