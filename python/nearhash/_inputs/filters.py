"""Turns the dictionary `where` into the core's filter, or names the place where it is at fault."""

from __future__ import annotations

import datetime
import reprlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import Filter, Reader
from .._errors import InputError, warn
from . import dataframes
from .mismatches import FieldTest, kinds_of, warn_of_mismatches
from .payloads import MAX_BYTES, json_texts, listed, plain_text
from .tautologies import has_operators, never_fails, passes_whatever_it_tests

MAX_DEPTH = 64
MAX_CONDITIONS = 100_000
MAX_VALUES = 2_000_000
_BOUNDS = {"$gt": "above", "$gte": "at_least", "$lt": "below", "$lte": "at_most"}
_OPERATORS = (
    *("$eq", "$ne", *_BOUNDS, "$in", "$nin", "$contains", "$contains_any"),
    *("$prefix", "$substring", "$exists", "$not"),
)

#: The keys and positions that lead to a part of the filter.
_Place = tuple[object, ...]


def encode_filter(where: Any, reader: Reader | None, *, needs_condition: bool = False) -> Filter:
    """It warns of tests that do not suit what the `reader` holds.

    With `needs_condition`, it says what to remove, and must depend on some field.
    """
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
    if reader is not None and encoder.tests:
        warn_of_mismatches(encoder.tests, reader)
    return encoded


def encode_filters(wheres: Sequence[Any], reader: Reader) -> list[Filter | None]:
    """Those of the queries of a batch. One that recurs is encoded once."""
    known: dict[int, Filter | None] = {id(None): None}
    tests = []
    for at, where in enumerate(wheres):
        if id(where) not in known:
            known[id(where)] = (encoder := _Encoder()).filter(where, (at,))
            tests += encoder.tests
    warn_of_mismatches(tests, reader)
    return [known[id(where)] for where in wheres]


class _Encoder:
    def __init__(self) -> None:
        self.tests_a_field = False
        #: Those that have operands.
        self.tests: list[FieldTest] = []
        self._conditions = self._values = self._characters = 0

    def filter(self, where: object, place: _Place, depth: int = 0) -> Filter:
        self._count(place, depth)
        if isinstance(where, Filter):
            # An adapter has encoded it.
            self.tests_a_field = True
            return where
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
        return self._test(name, "$eq", value, place, depth)

    def _operators(self, name: str, tests: Mapping[Any, Any], place: _Place, depth: int) -> Filter:
        parts, bounds = [], dict[str, Any]()
        for operator, operand in tests.items():
            self._count(inner := (*place, operator), depth)
            if operator not in _BOUNDS:
                parts.append(self._test(name, operator, operand, inner, depth))
                continue
            (text,) = self._texts([operand], inner, is_list=False)
            if text.startswith(("[", "{", "null")):
                shown = reprlib.repr(operand)
                raise _fault(inner, f"must be a number, a str or a date, not {shown}")
            bound: dict[str, Any] = {_BOUNDS[operator]: text}
            alone = Filter.within(name, **bound, are_instants=_is_instant(operand))
            self.tests.append(FieldTest(name, operator, kinds_of([text]), alone))
            parts, bounds = (
                ([*parts, alone], bounds) if _is_instant(operand) else (parts, bounds | bound)
            )
        return _all([*parts, Filter.within(name, **bounds)] if bounds else parts)

    def _test(self, name: str, operator: object, operand: Any, place: _Place, depth: int) -> Filter:
        match operator:
            case "$eq" | "$ne" | "$in" | "$nin" | "$contains" | "$contains_any":
                test = self._membership(name, operator, operand, place)
            case "$prefix" | "$substring" if isinstance(text := plain_text(operand), str):
                kinds = kinds_of(self._texts([text], place, is_list=False))
                test = (Filter.prefix if operator == "$prefix" else Filter.substring)(name, text)
                self.tests.append(FieldTest(name, operator, kinds, test))
            case "$prefix" | "$substring":
                raise _fault(place, f"must be a str, not {reprlib.repr(operand)}")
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

    def _membership(self, name: str, operator: str, operand: Any, place: _Place) -> Filter:
        is_list = operator in ("$in", "$nin", "$contains_any")
        values = self._listed(operand, place) if is_list else [operand]
        texts = self._texts(values, place, is_list=is_list)
        parts = [Filter.contains(name, texts)] if operator.startswith("$contains") else []
        if operator != "$contains":
            are_plain = {*map(type, values)} <= {str, int, float}
            times = (
                ()
                if are_plain
                else (it for it, own in zip(texts, values, strict=True) if _is_instant(own))
            )
            parts += [
                Filter.within(name, at_least=it, at_most=it, are_instants=True) for it in times
            ]
            parts.append(Filter.one_of(name, texts))
        test = parts[0] if len(parts) == 1 else Filter.any(parts)
        self.tests.append(FieldTest(name, operator, kinds_of(texts), test))
        return test

    def _listed(self, values: Any, place: _Place) -> list[Any]:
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
        return listed(values)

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


def _is_instant(value: object) -> bool:
    """Whether it is a time with a zone."""
    return isinstance(time := dataframes.plain(value), datetime.datetime) and bool(time.tzinfo)


def _all(parts: list[Filter]) -> Filter:
    return parts[0] if len(parts) == 1 else Filter.all(parts)


def _spelt(place: _Place) -> str:
    steps = [f"[{reprlib.repr(step)}]" for step in place]
    return "where" + "".join(steps if len(steps) <= 12 else [*steps[:6], "…", *steps[-6:]])


def _fault(place: _Place, cause: str) -> InputError:
    return InputError(f"{_spelt(place)} {cause}")
