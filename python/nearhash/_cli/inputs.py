"""The inputs of a command, as batches of records."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._errors import InputError
from .._files.chunks import chunks
from .._files.formats import open_reader
from .._files.records import Options, Reader, Record
from .._files.streams import STDIN
from .._inputs.settings import TEXT_METRICS
from . import terminal

#: A batch ends at about so many bytes.
_SIZE = 32 << 20
_READING = [field.name for field in dataclasses.fields(Options)]

Batch = tuple[Reader, list[Record]]


@contextlib.contextmanager
def batches(
    names: Sequence[str], arguments: dict[str, Any], index: str | None
) -> Iterator[Iterator[Batch]]:
    """Each input gives at least one batch. `arguments` are those of the command."""
    if names.count(STDIN) > 1:
        raise InputError("standard input can be read only once")
    paths = [Path(name) for name in names if name != STDIN]
    # A mistyped name is better found now than after the others are read.
    sizes = [path.stat().st_size for path in paths]
    is_known = len(paths) == len(names) and all(path.is_file() for path in paths)
    total, is_hidden = sum(sizes) if is_known else None, not arguments["progress"]
    with tqdm(total=total, unit="B", unit_scale=True, leave=False, disable=is_hidden) as bar:
        options = Options(
            **reading(arguments),
            notify=terminal.notify,
            advance=bar.update,
            excluded=None if index is None else Path(index).resolve(),
        )
        with contextlib.closing(_read(names, options)) as all_batches:
            yield all_batches


def reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's `arguments` that are `Options` for reading."""
    return {name: arguments[name] for name in _READING if name in arguments}


def _read(names: Sequence[str], options: Options) -> Generator[Batch, None, None]:
    for name in names:
        with open_reader(name, options) as reader:
            for records in chunks(reader, _SIZE):
                yield reader, records


def first_of(batches: Iterator[Batch]) -> Batch:
    """The first batch that has records, since an empty file shows no format; or else the last."""
    for batch in batches:
        if batch[1]:
            break
    return batch


def require_one_shape(first: Reader, other: Reader) -> None:
    if other.shape != first.shape:
        shapes = f"{first.name} is {first.shape}, but {other.name} is {other.shape}"
        raise InputError(f"the inputs cannot share one output: {shapes}")


def usable(batch: Batch, metric: str) -> list[Record]:
    """The records that `metric` can compare: not those without a text, or without a direction."""
    reader, records = batch
    if records and reader.holds_vectors == (metric in TEXT_METRICS):
        held = "vectors" if reader.holds_vectors else "texts"
        raise InputError(f"{reader.name}: it holds {held}, but the metric is {metric}")
    if metric == "cosine":
        return [record for record in records if record.item.any()]
    return [record for record in records if record.item is not None]
