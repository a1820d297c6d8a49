"""Tables of Arrow, and the data sets of Hugging Face, which are read in Arrow's batches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..._common.arrays import Ints
from ..._common.arrow_values import distinct_names
from ..._files.arrow.rows import ArrowReader, ArrowRows, library, taken
from ..._files.options import Options
from ..._index.tabular import arrow_array, text_or_none
from .held import Held, of_column

#: So many rows of a `Dataset` are asked for at a time. If it is shuffled, they are copied.
_BATCH = 512


class ArrowTable(ArrowReader, Held):
    format = "arrow"

    def __init__(self, given: Any, name: str, options: Options) -> None:
        self._given, arrow = given, library()
        if hasattr(given, "schema"):
            self._table = arrow.table(given)
        else:
            field, options = of_column(None, options)
            self.is_bare = True
            self._table = arrow.table({field: given})
        super().__init__(name, options)
        self.columns = distinct_names(self.schema.names)

    @property
    def schema(self) -> Any:
        return self._table.schema

    def __len__(self) -> int:
        return len(self._table)

    def read(self) -> Iterator[ArrowRows]:
        return self._blocks_of(self._table.to_batches())

    def rows_at(self, positions: Ints) -> ArrowRows:
        return ArrowRows(self._places(positions), taken(self._table, positions))

    def selected(self, positions: Ints) -> Any:
        return self._like_given(taken(self._table, positions), is_bare=self.is_bare)

    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        table = self._table
        for name, values in _arrays(added).items():
            table = table.append_column(name, values)
        return self._like_given(table, is_bare=False)

    def _like_given(self, table: Any, *, is_bare: bool) -> Any:
        arrow = library()
        if isinstance(self._given, arrow.RecordBatch):
            columns = [it.combine_chunks() for it in table.columns]
            return arrow.RecordBatch.from_arrays(columns, schema=table.schema)
        if not is_bare:
            return table
        return table[0].combine_chunks() if isinstance(self._given, arrow.Array) else table[0]


class HuggingFaceDataset(ArrowReader, Held):
    format = "datasets"

    def __init__(self, given: Any, name: str, options: Options) -> None:
        super().__init__(name, options)
        self._given, self._tables = given, given.with_format("arrow")
        self.columns = self.schema.names

    @property
    def schema(self) -> Any:
        return self._given.data.schema

    def __len__(self) -> int:
        return len(self._given)

    def read(self) -> Iterator[ArrowRows]:
        return self._blocks_of(self._tables.iter(_BATCH))

    def rows_at(self, positions: Ints) -> ArrowRows:
        return ArrowRows(self._places(positions), self._tables[positions.tolist()])

    def selected(self, positions: Ints) -> Any:
        """It shares the input's files, and writes nothing beside them."""
        return self._given.select(positions, keep_in_memory=True)

    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        data = self._given
        for name, values in _arrays(added).items():
            data = data.add_column(name, values)
        return data


def _arrays(added: Mapping[str, list[Any]]) -> dict[str, Any]:
    (names, matches), (measure, values) = added.items()
    return {names: arrow_array(matches, text_or_none), measure: library().array(values, "float64")}
