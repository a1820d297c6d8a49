"""Frames and series of pandas and Polars. They are read column by column, and need no pyarrow."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.arrays import Ints
from ..._common.arrow_values import distinct_names, objects_of
from ..._errors import InputError
from ..._files import fields
from ..._files.arrow.rows import items_in, library
from ..._files.fields import Field, Kind, Path
from ..._files.options import Form, Options
from ..._files.records import Records
from ..._files.rows import Object, Places, Rows
from ..._index.tabular import pandas_array
from ..._inputs import dataframes
from ..._inputs.payloads import listed
from .held import Held, of_column, plain_values


@dataclass(frozen=True)
class _FrameRows(Rows):
    places: Places
    frame: _Frame

    def take(self, rows: Ints) -> _FrameRows:
        return _FrameRows(self.places.take(rows), self.frame)

    def objects(self) -> list[Object]:
        names = self.frame.columns
        columns = self.columns([(name,) for name in names]) or [[None] * len(self)]
        return [dict(zip(names, row, strict=False)) for row in zip(*columns, strict=True)]

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        return [self._column(it, None if at else form) for at, it in enumerate(paths)]

    def payloads(self, taken: Sequence[str]) -> list[Any]:
        others = {name: at for at, name in enumerate(self.frame.columns) if name not in taken}
        series = (self.frame.series_at(at, self.places.numbers) for at in others.values())
        return [it or None for it in objects_of(list(others), map(listed, series), len(self))]

    def table(self) -> Any:
        return self.frame.table_at(self.places.numbers)

    def _column(self, path: Path, form: Form | None) -> Any:
        if path[0] not in self.frame.columns:
            return [None] * len(self)
        series = self.frame.series_at(self.frame.columns.index(path[0]), self.places.numbers)
        values = _values_of(series, None if path[1:] else form)
        return [fields.member(it, path[1:]) for it in values] if path[1:] else values


def _values_of(series: Any, form: Form | None) -> Any:
    if str(getattr(series.dtype, "storage", "")).startswith("pyarrow") and len(series):
        return items_in(series.array.__arrow_array__(), form)
    if form in (Form.VECTOR, Form.CODE):
        array = dataframes.as_array(series)
        is_matrix = isinstance(array, np.ndarray) and array.ndim > 1
        if is_matrix and (form is Form.VECTOR or array.itemsize == 1):
            return array.reshape(len(array), -1)
    values = plain_values(series.to_list())
    is_tensor = len(getattr(series.dtype, "shape", ())) > 1
    return [it and np.ravel(it) for it in values] if is_tensor else values


class _Frame(Held):
    def __init__(self, given: Any, name: str, options: Options) -> None:
        self._given = self._frame = given
        if not hasattr(type(given), "columns"):
            field, options = of_column(given.name, options)
            self._frame, self.is_bare = given.to_frame(name=field), True
        super().__init__(name, options)
        self._own_names = [str(it) for it in self._frame.columns]
        self.columns = distinct_names(self._own_names)

    def __len__(self) -> int:
        return len(self._frame)

    def rows_at(self, positions: Ints) -> Rows:
        return _FrameRows(self._places(positions), self)

    @abc.abstractmethod
    def series_at(self, column: int, positions: Ints) -> Any: ...

    @abc.abstractmethod
    def table_at(self, positions: Ints) -> Any:
        """With the types of `schema`."""

    def _fields(self, first: list[Rows]) -> tuple[Sequence[Field], str]:
        """A name that two columns have stays ambiguous, and an index is chosen only if named."""
        found = {it.path: it for it in fields.survey(it for rows in first for it in rows.objects())}
        own = [
            Field((name,), found.get((distinct,), Field((), Kind.TEXT)).kind)
            for name, distinct in zip(self._own_names, self.columns, strict=False)
        ]
        levels = [Field((name,), Kind.PLAIN) for name in self.columns[len(own) :]]
        return [*own, *levels, *(it for it in found.values() if it.path[1:])], self.name


class PandasFrame(_Frame):
    """The named levels of its index count as columns."""

    format = "pandas"

    def __init__(self, given: Any, name: str, options: Options) -> None:
        super().__init__(given, name, options)
        names = enumerate(self._frame.index.names)
        self._levels = [at for at, it in names if it is not None and str(it) not in self.columns]
        self.columns = [*self.columns, *(str(self._frame.index.names[it]) for it in self._levels)]

    def series_at(self, column: int, positions: Ints) -> Any:
        if (level := column - len(self._own_names)) < 0:
            return self._frame.iloc[:, column].take(positions)
        return self._frame.index.take(positions).get_level_values(self._levels[level]).to_series()

    def records(self, block: Rows, first: int = 0) -> Records:
        records = super().records(block, first)
        if records.ids is not None or self._has_plain_index():
            return records
        return dataclasses.replace(records, ids=list(map(str, self._labels_at(records.positions))))

    def _has_plain_index(self) -> bool:
        index = self._frame.index
        bounds = getattr(index, "start", None), getattr(index, "step", None)
        return bounds == (0, 1) and index.name is None

    def _labels_at(self, positions: Ints) -> list[Any]:
        return list(self._frame.index.take(positions).to_list())

    def selected(self, positions: Ints) -> Any:
        return self._given.take(positions)

    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        (names, matches), (measure, values) = added.items()
        columns = {names: pandas_array(matches), measure: np.array(values, np.float64)}
        return self._frame.assign(**columns)

    @functools.cached_property
    def schema(self) -> Any:
        arrow = library()
        try:
            return arrow.Schema.from_pandas(self._frame, preserve_index=not self._has_plain_index())
        except (arrow.ArrowException, OverflowError, ValueError):
            return None

    def table_at(self, positions: Ints) -> Any:
        arrow, options = library(), {"preserve_index": not self._has_plain_index()}
        try:
            return arrow.Table.from_pandas(self._frame.take(positions), self.schema, **options)
        except (arrow.ArrowException, OverflowError, ValueError) as error:
            raise InputError(
                f"{self.name}: it has no Arrow types ({error}); write .jsonl"
            ) from None


class PolarsFrame(_Frame):
    format = "polars"

    def series_at(self, column: int, positions: Ints) -> Any:
        return self._frame.to_series(column).gather(positions)

    def selected(self, positions: Ints) -> Any:
        return self._given[positions]

    def marked(self, added: Mapping[str, list[Any]]) -> Any:
        import polars as pl

        (names, matches), (measure, values) = added.items()
        matched = pl.Series(names, matches, strict=False)
        return self._frame.with_columns(matched, pl.Series(measure, values, pl.Float64))

    @functools.cached_property
    def schema(self) -> Any:
        """Arrow has no integers of 128 bits."""
        try:
            return self.table_at(np.arange(0)).schema
        except library().ArrowException:
            return None

    def table_at(self, positions: Ints) -> Any:
        return self._frame[positions].to_arrow()
