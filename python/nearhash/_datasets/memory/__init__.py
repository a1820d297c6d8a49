"""Inputs that are in memory: tables, arrays and iterables."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._files.formats import without_fields
from ..._files.options import Options
from ..._inputs.dataframes import is_instance
from ..._inputs.items.batch import is_sparse
from ..._inputs.items.vectors import from_tensor
from ..notices import notify
from .arrow import ArrowTable, HuggingFaceDataset
from .frames import PandasFrame, PolarsFrame
from .held import Held
from .values import Array, Values

__all__ = ["Held", "is_table", "paths_in", "reader_of"]

#: What looks like an input and is none, with the way to make it one.
_REFUSED = {
    ("datasets", "DatasetDict"): 'has several splits; give one, like data["train"]',
    ("datasets", "IterableDatasetDict"): 'has several splits; give one, like data["train"]',
    ("polars", "LazyFrame"): "is lazy; give its collect(), or the files that it reads",
    ("dask.dataframe", "DataFrame"): "is Dask's; give it to nearhash.dask.dedup, or give its files",
}
_TABLES = (
    (PandasFrame, "pandas", ("DataFrame", "Series", "Index")),
    (PolarsFrame, "polars", ("DataFrame", "Series")),
    (ArrowTable, "pyarrow", ("Table", "RecordBatch", "Array", "ChunkedArray")),
    (HuggingFaceDataset, "datasets", ("Dataset",)),
)


def paths_in(value: object, argument: str) -> list[str] | None:
    """Those that an input names, unless it is in memory. A list of `str` is texts."""
    if isinstance(value, str | os.PathLike):
        return [os.fsdecode(value)]
    if not isinstance(value, list | tuple) or not value:
        return None
    if any(isinstance(it, os.PathLike) for it in value[:100]):
        if not all(isinstance(it, os.PathLike) for it in value):
            raise InputError(f"{argument} holds both paths and other things; make each a Path")
        return list(map(os.fsdecode, value))
    # Unlike `Path.exists`, this takes a text that is too long for a name.
    if all(isinstance(it, str) and os.path.exists(it) for it in value):  # noqa: PTH110
        notify(
            f"{argument} is a list of str, and so is taken for texts, though each names a file; "
            "to read the files, give a list of pathlib.Path"
        )
    return None


def is_table(value: object) -> bool:
    kinds = ((module, name) for _, module, names in _TABLES for name in names)
    return any(is_instance(value, *it) for it in kinds) or np.ndim(_if_array(value)) == 2


def _if_array(value: object) -> Any:
    return value if isinstance(value, np.ndarray) else None


def reader_of(value: Any, argument: str, options: Options) -> Held:
    """It is yet to be surveyed."""
    for kind, advice in _REFUSED.items():
        if is_instance(value, *kind):
            raise InputError(f"{argument} {advice}")
    if is_instance(value, "pyarrow", "RecordBatchReader"):
        value = value.read_all()
    for reader, module, names in _TABLES:
        if any(is_instance(value, module, name) for name in names):
            return reader(value, argument, options)
    array = np.asarray(from_tensor(value)) if hasattr(value, "__array__") else None
    if array is not None and array.ndim > 1 and array.dtype.kind not in "OUSTV":
        return without_fields(Array(value, array, argument, options))
    is_other = isinstance(value, bytes | bytearray | Mapping) or is_sparse(value)
    if is_other or not isinstance(value, Iterable) or (array is not None and not array.ndim):
        expected = "a path, a table, an array of vectors, or an iterable of texts or dictionaries"
        raise InputError(f"{argument} must be {expected}, not {reprlib.repr(value)}")
    is_whole = isinstance(value, Sequence | np.ndarray)
    return Values(value, argument, options, is_whole=is_whole)
