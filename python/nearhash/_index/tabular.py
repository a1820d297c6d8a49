"""Results as tables of pandas and Arrow."""

from __future__ import annotations

import json
from typing import Any

from .._common import extras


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

        def array(values: Any) -> Any:
            if not isinstance(values, list):
                return arrow.array(values, arrow.utf8() if values.dtype == object else None)
            try:
                return arrow.array(values)
            except (arrow.ArrowException, OverflowError, UnicodeError):
                return arrow.array(list(map(json.dumps, values)))

        return arrow.table({name: array(values) for name, values in self._columns().items()})

    def _columns(self) -> dict[str, Any]:
        """Arrays, and a list for payloads."""
        raise NotImplementedError
