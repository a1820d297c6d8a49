"""Turns the dictionary `where` into the core's filter, or names the place where it is at fault."""

from __future__ import annotations

import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._core import Filter
from .._errors import InputError, warn
from . import dataframes
from .payloads import MAX_BYTES, json_texts
from .tautologies import has_operators, never_fails, passes_whatever_it_tests

MAX_DEPTH = 64
MAX_CONDITIONS = 100_000
MAX_VALUES = 2_000_000
_BOUNDS = {"$gt": "above", "$gte": "at_least", "$lt": "below", "$lte": "at_most"}
_OPERATORS = ("$eq", "$ne", *_BOUNDS, "$in", "$nin", "$contains", "$exists", "$not")

#: The keys and positions that lead to a part of the filter.
_Place = tuple[object, ...]


def encode_filter(where: Any, *, needs_condition: bool = False) -> Filter:
    """With `needs_condition`, it says what to remove, and must depend on some field."""
    encoder = _Encoder()
    encoded = encoder.filter(where, ())
    if needs_condition:
        way_out = "to remove every item, give index.keys()"
        if not encoder.tests_a_field:
            raise InputError(f"where tests no field; {way_out}")
        if passes_whatever_it_tests(where):
            raise InputError(f"where has an empty part, which passes everything; {way_out}")
        if never_fails(where):
            warn("no payload can fail this filter, so every item is removed")
    return encoded


class _Encoder:
    def __init__(self) -> None:
        self.tests_a_field = False
        self._conditions = self._values = self._characters = 0

    def filter(self, where: object, place: _Place, depth: int = 0) -> Filter:
        self._count(place, depth)
        if not isinstance(where, Mapping):
            raise _fault(place, f"must be a dictionary, not {reprlib.repr(where)}")
        return _all([self._entry(name, it, (*place, name), depth) for name, it in where.items()])

    def _entry(self, name: object, value: Any, place: _Place, depth: int) -> Filter:
        if not isinstance(name, str):
            raise _fault(place, "is no field, since the name of one is a str")
        if name == "$not":
            return self.filter(value, place, depth + 1).negated()
        if name in ("$and", "$or"):
            if not isinstance(value, list | tuple):
                raise _fault(place, f"must be a list of filters, not {reprlib.repr(value)}")
            parts = [self.filter(it, (*place, at), depth + 1) for at, it in enumerate(value)]
            return _all(parts) if name == "$and" else Filter.any(parts)
        if name.startswith("$"):
            raise _fault(place, "is an unknown operator; here one can be $and, $or or $not")
        self.tests_a_field = True
        if has_operators(value):
            return self._operators(name, value, place, depth)
        self._count(place, depth)
        return Filter.one_of(name, [self._operand(value, place)])

    def _operators(self, name: str, tests: Mapping[Any, Any], place: _Place, depth: int) -> Filter:
        parts, bounds = [], {}
        for operator, operand in tests.items():
            self._count(inner := (*place, operator), depth)
            if operator in _BOUNDS:
                text = bounds[_BOUNDS[operator]] = self._operand(operand, inner)
                if text.startswith(("[", "{", "null")):
                    shown = reprlib.repr(operand)
                    raise _fault(inner, f"must be a number, a str or a date, not {shown}")
            else:
                parts.append(self._test(name, operator, operand, inner, depth))
        return _all([*parts, Filter.within(name, **bounds)] if bounds else parts)

    def _test(self, name: str, operator: object, operand: Any, place: _Place, depth: int) -> Filter:
        match operator:
            case "$eq" | "$ne":
                test = Filter.one_of(name, [self._operand(operand, place)])
            case "$in" | "$nin":
                test = Filter.one_of(name, self._operands(operand, place))
            case "$contains":
                test = Filter.contains(name, self._operand(operand, place))
            case "$exists" if isinstance(operand, bool | np.bool_):
                test = Filter.exists(name) if operand else Filter.exists(name).negated()
            case "$exists":
                raise _fault(place, f"must be True or False, not {reprlib.repr(operand)}")
            case "$not" if has_operators(operand):
                test = self._operators(name, operand, place, depth + 1)
            case "$not":
                raise _fault(place, f"must be like {{'$gt': 1}}, not {reprlib.repr(operand)}")
            case _:
                raise _fault(place, f"is an unknown operator; a field has {', '.join(_OPERATORS)}")
        return test.negated() if operator in ("$ne", "$nin", "$not") else test

    def _operand(self, value: object, place: _Place) -> str:
        return self._texts([value], place, is_list=False)[0]

    def _operands(self, values: Any, place: _Place) -> list[str]:
        is_array = isinstance(values, np.ndarray)
        is_list = isinstance(values, Collection) or dataframes.is_column(values)
        if (
            not is_list
            or isinstance(values, str | bytes | Mapping)
            or (is_array and not values.ndim)
        ):
            raise _fault(place, f"must be a list of values, not {reprlib.repr(values)}")
        if len(values) > MAX_VALUES - self._values:
            raise _fault(place, f"brings the filter past the limit of {MAX_VALUES:,} values")
        is_plain = is_array and values.dtype.kind in "biufU"
        listed = values.tolist() if is_plain else list(dataframes.as_list(values))
        return self._texts(listed, place, is_list=True)

    def _texts(self, values: list[Any], place: _Place, *, is_list: bool) -> list[str]:
        texts = json_texts(
            values, lambda at, cause: _fault((*place, at) if is_list else place, cause)
        )
        self._values += len(texts)
        self._characters += sum(map(len, texts))
        if self._characters > MAX_BYTES:
            raise _fault(place, f"brings the filter past the limit of {MAX_BYTES:,} bytes of JSON")
        return texts

    def _count(self, place: _Place, depth: int) -> None:
        self._conditions += 1
        if depth > MAX_DEPTH:
            raise _fault(place, f"is nested deeper than the limit of {MAX_DEPTH}")
        if self._conditions > MAX_CONDITIONS:
            raise _fault(place, f"brings the filter past the limit of {MAX_CONDITIONS:,} parts")


def _all(parts: list[Filter]) -> Filter:
    return parts[0] if len(parts) == 1 else Filter.all(parts)


def _spelt(place: _Place) -> str:
    steps = [f"[{reprlib.repr(step)}]" for step in place]
    return "where" + "".join(steps if len(steps) <= 12 else [*steps[:6], "…", *steps[-6:]])


def _fault(place: _Place, cause: str) -> InputError:
    return InputError(f"{_spelt(place)} {cause}")
