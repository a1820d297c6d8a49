"""Results as tables of pandas and Arrow."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

from .._common import extras
from .._common.arrays import boxed


class Tabular:
    __slots__ = ()

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each entry."""
        pandas = extras.require("pandas", "pandas", "to_pandas")
        columns = {
            name: pandas.Series(values, dtype=object) if isinstance(values, list) else values
            for name, values in self._columns().items()
        }
        return pandas.DataFrame(columns)

    def to_arrow(self) -> Any:
        """A `pyarrow.Table` with a row for each entry.

        Payloads get the type that Arrow finds for them, or if there is none, become JSON texts.
        """
        arrow = extras.require("pyarrow", "parquet", "to_arrow")
        return arrow.table({name: arrow_array(it) for name, it in self._columns().items()})

    def _columns(self) -> dict[str, Any]:
        """Arrays, and a list for payloads."""
        raise NotImplementedError


class Listing(Tabular):
    """Its lists hold the user's own values, and get the types that pandas finds for them."""

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each entry."""
        pandas = extras.require("pandas", "pandas", "to_pandas")
        return pandas.DataFrame({name: pandas_array(it) for name, it in self._columns().items()})

    def to_arrow(self) -> Any:
        """A `pyarrow.Table` with a row for each entry. A column of no one type becomes texts."""
        arrow = extras.require("pyarrow", "parquet", "to_arrow")
        return arrow.table(
            {name: arrow_array(it, text_or_none) for name, it in self._columns().items()}
        )


def pandas_array(values: Any) -> Any:
    """From an array or a list. Beside a missing value, pandas would make floats of integers."""
    pandas = extras.require("pandas", "pandas", "to_pandas")
    if not isinstance(values, list):
        return values
    series = pandas.Series(boxed(values), dtype=object)
    if {*map(type, values)} != {int, type(None)}:
        return series.infer_objects().array
    fits = all(-(2**63) <= it < 2**63 for it in values if it)
    return pandas.array(values, "Int64") if fits else series.array


def text_or_none(value: Any) -> str | None:
    return None if value is None else str(value).encode("utf-8", "backslashreplace").decode()


def arrow_array(values: Any, as_text: Callable[[Any], str | None] = json.dumps) -> Any:
    """From an array, or from a list, whose values become texts if they have no one type."""
    arrow = extras.require("pyarrow", "parquet", "to_arrow")
    if not isinstance(values, list):
        return arrow.array(values, arrow.utf8() if values.dtype == object else None)
    try:
        return arrow.array(values)
    except (arrow.ArrowException, OverflowError, UnicodeError):
        return arrow.array(list(map(as_text, values)))
