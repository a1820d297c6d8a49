"""Where the items and the keys of a frame are."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._common import checks
from .._errors import InputError, RowError
from .._inputs.items.sparse import are_sparse
from .._inputs.settings import BIT_METRICS, Settings
from ._blocks import table
from ._graph import Frame, Ref, TaskGraph
from ._keys import unsealed

_STRINGIFIED = (
    "; Dask turns Python objects into strings unless its setting dataframe.convert-string is False"
)
#: How Python and NumPy print a collection. Python has double quotes only around an apostrophe,
#: and a comma in every tuple that is not empty.
_COLLECTION = re.compile(
    r"""(?sx) set\(\) | (array\(|frozenset\()? (?! \( [^,]+ \) \Z ) [\[{(]
    (?: [-+\d,.\s\[\]()] | (?<=[\d.])e | :(?=\s) | None | True | False | nan | inf )*
    (?: (?: b?' | b?"[^"]*' | (np|datetime)\.\w+\( | (array|Decimal|Timestamp|UUID)\( ) .* )?
    [\]})] \)? """
)
_LOOKED_AT = 100
_BYTES = re.compile(r"""(?s)b(['"]).*\1""")


@dataclass(frozen=True)
class Columns:
    #: One name, or those of a vector's coordinates.
    items: Hashable | list[Hashable]
    #: `None` stands for the index.
    key: Hashable | None
    #: The keys' type in pandas,
    dtype: Any
    #: and in NumPy.
    key_type: np.dtype[Any]
    #: Whether the user has shown that strings are meant as texts.
    has_shingles: bool
    payloads: list[Hashable]
    #: Whether Dask may have turned objects into the frame's strings.
    is_converted: bool

    @classmethod
    def of(
        cls,
        frame: Any,
        items: Any,
        key: Any,
        settings: Settings,
        shingles: object,
        payloads: Any = None,
    ) -> Columns:
        if not isinstance(frame, dd.DataFrame):
            raise InputError(f"frame must be a Dask DataFrame, not {type(frame).__name__}")
        is_several = isinstance(items, list)
        if is_several and not (items and settings.holds_vectors):
            raise checks.refuse("column", "one name, or for vectors a list of some", items)
        if payloads is not None and not isinstance(payloads, list | tuple):
            raise checks.refuse("payloads", "a list of names of columns", payloads)
        names, wanted = list(frame.columns), [*([] if key is None else [key]), *(payloads or ())]
        for name in [*(items if is_several else [items]), *wanted]:
            if not isinstance(name, Hashable) or names.count(name) != 1:
                raise InputError(
                    f"the frame must have one column named {reprlib.repr(name)}, "
                    f"but its columns are {reprlib.repr(names)}"
                )
        is_text = not is_several and isinstance(frame[items].dtype, pd.StringDtype)
        if is_text and settings.holds_vectors:
            raise InputError(
                f"the column {items!r} holds strings, but the metric is {settings.metric}"
                + _STRINGIFIED
            )
        dtype = (frame.index if key is None else frame[key]).dtype
        dtype = np.dtype(object) if isinstance(dtype, pd.CategoricalDtype) else dtype
        own = getattr(dtype, "numpy_dtype", None)
        key_type = own if own is not None and own.kind in "iu" else dtype
        key_type = key_type if isinstance(key_type, np.dtype) else np.dtype(object)
        is_converted = dask.config.get("dataframe.convert-string", None) is not False
        return cls(
            items, key, dtype, key_type, shingles is not None, [*(payloads or ())], is_converted
        )

    def needed_of(self, frame: Any) -> Any:
        """With only these columns, so that no others are read."""
        items = self.items if isinstance(self.items, list) else [self.items]
        names = [*items, *([] if self.key is None else [self.key]), *self.payloads]
        return frame[list(dict.fromkeys(names))]

    def items_of(self, part: Frame, settings: Settings) -> Any:
        """As a batch that `Index.add` takes."""
        values = part[self.items]
        if isinstance(self.items, list):
            return values.to_numpy(na_value=np.nan) if values.isna().any(axis=None) else values
        _require_all(values, f"value in the column {self.items!r}")
        if pd.api.types.is_numeric_dtype(values.dtype):
            numbers = values.to_numpy()
            if settings.holds_vectors:
                return numbers[:, None]
            if numbers.dtype.kind in "iu" and settings.metric in BIT_METRICS:
                # A table without unsigned integers holds a code as a signed one.
                is_narrow = settings.dim == 32 and numbers.itemsize == 4
                return numbers.astype(np.uint32 if is_narrow else np.uint64)
        items = values.tolist()
        if settings.metric in BIT_METRICS and _are_printed_codes(items):
            raise RowError(0, f"is the string {reprlib.repr(items[0])}{_STRINGIFIED}")
        if settings.shingles and not self.has_shingles and _are_printed(items, _COLLECTION):
            raise RowError(
                0,
                f"is the string {reprlib.repr(items[0])}, which looks like printed tokens"
                f"{_STRINGIFIED}; if it is a text, give shingles=",
            )
        return items

    def holds_sparse(self, frame: Any) -> bool:
        """Only its values show that of a column of objects, so this computes the first one."""
        if isinstance(self.items, list) or not pd.api.types.is_object_dtype(frame[self.items]):
            return False
        values = frame[self.items]
        heads = (values.partitions[at].head(1) for at in range(values.npartitions))
        return are_sparse(next((head.tolist() for head in heads if len(head)), None))

    def keys_of(self, part: Frame) -> NDArray[Any]:
        keys = part.index if self.key is None else part[self.key]
        _require_all(keys, "key")
        array: NDArray[Any] = keys.to_numpy(self.key_type)
        return array

    def payloads_of(self, part: Frame) -> Frame | None:
        for name in self.payloads if self.is_converted else ():
            is_text = isinstance(part[name].dtype, pd.StringDtype)
            first = part[name].dropna().head(_LOOKED_AT).tolist() if is_text else []
            if _are_printed(first, _COLLECTION) or _are_printed(first, _BYTES):
                shown = reprlib.repr(first[0])
                raise InputError(f"the column {name!r} holds strings like {shown}{_STRINGIFIED}")
        return part[self.payloads] if self.payloads else None

    def check_keys(self, graph: TaskGraph, keys: list[Ref]) -> Ref:
        """A task that fails if two rows have one key. The `keys` are sealed."""
        meta = table(key=np.empty(0, self.key_type))
        together = graph.shuffle([graph.add(_listed, it) for it in keys], meta, "key")
        return graph.add(len, [graph.add(_require_distinct, it) for it in together])


def _are_printed(values: list[object], form: re.Pattern[str]) -> bool:
    first = values[:_LOOKED_AT]
    return bool(first) and all(isinstance(it, str) and form.fullmatch(it) for it in first)


def _are_printed_codes(items: list[object]) -> bool:
    return bool(items) and isinstance(items[0], str) and items[0].startswith(("b'", 'b"', "["))


def _require_all(values: Any, what: str) -> None:
    if (missing := np.flatnonzero(pd.isna(values))).size:
        raise RowError(missing[0], f"has no {what}")


def _listed(keys: NDArray[Any]) -> Frame:
    return table(key=keys)


def _require_distinct(part: Frame) -> None:
    if repeated := unsealed(part["key"][part["key"].duplicated()].head(1).to_numpy()).tolist():
        raise InputError(
            f"the key {reprlib.repr(repeated[0])} belongs to several rows; an index often starts "
            "anew in each partition, so name a column of distinct values with key="
        )
