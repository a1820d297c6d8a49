"""Texts under edit distance. The core normalises them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from ... import _core
from ..._errors import InputError, RowError
from .. import dataframes
from .batch import Batch


def encode_spellings(items: Any, *, ignore_case: bool) -> Batch:
    if isinstance(items, str):
        return Batch(_core.spellings([items], ignore_case), 0, single=True)
    return Batch(_core.spellings(texts_of(items, "a text"), ignore_case), 0)


def texts_of(items: Any, each: str) -> list[str]:
    """From a sequence or a column, of which `each` must be a `str`."""
    items = dataframes.as_list(dataframes.only_column(items, "items"))
    if isinstance(items, np.ndarray) and items.shape[1:] == (1,):
        items = items[:, 0]
    if not isinstance(items, Iterable) or isinstance(items, bytes | bytearray | Mapping | Set):
        raise InputError(f"items must be {each} or a sequence of them, not {reprlib.repr(items)}")
    texts = list(items)
    for row, item in enumerate(texts):
        if not isinstance(item, str):
            is_missing = dataframes.is_missing(item)
            shown = "but it is missing" if is_missing else f"not {reprlib.repr(item)}"
            raise RowError(row, f"must be {each}, {shown}")
    return texts


def decode_spelling(stored: bytes) -> str:
    return _core.spelt(stored).decode(errors="surrogatepass")
