"""Notices a filter that no payload can fail, such as "not this value, or not that one".

It follows the values of one field at a time, so it misses some that need several fields to see.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from . import dataframes

#: Stands for the value of a field that is not there.
_MISSING = object()


class _Passing(NamedTuple):
    """What passes a part of a filter: these `values` of a `subject`, or else all others."""

    #: The name of a field, or a test whose value is whether it holds.
    subject: Hashable
    values: frozenset[object] = frozenset([True])
    is_negated: bool = False

    @property
    def is_everything(self) -> bool:
        return self.is_negated and not self.values

    def negated(self) -> _Passing:
        return self._replace(is_negated=not self.is_negated)


def passes_whatever_it_tests(where: Mapping[str, Any]) -> bool:
    """Whether an empty part of a sound filter lets everything through."""
    return _filter(where, lambda *_: _Passing(object())).is_everything


def never_fails(where: Mapping[str, Any]) -> bool:
    """Whether a sound filter lets everything through, for that cause or by what it tests."""
    return _filter(where, _field).is_everything


def has_operators(value: object) -> bool:
    return isinstance(value, Mapping) and any(isinstance(it, str) and it[:1] == "$" for it in value)


def _filter(where: Mapping[str, Any], field: Callable[[str, Any], _Passing]) -> _Passing:
    def entry(name: str, value: Any) -> _Passing:
        if name == "$not":
            return _filter(value, field).negated()
        if name in ("$and", "$or"):
            return (_all if name == "$and" else _any)(_filter(it, field) for it in value)
        return field(name, value)

    # Nothing is known of a part that an adapter has encoded.
    is_plain = isinstance(where, Mapping)
    return _all(entry(*it) for it in where.items()) if is_plain else _Passing(object())


def _field(name: str, tests: Any) -> _Passing:
    def parts() -> Iterator[_Passing]:
        for operator, operand in (tests if has_operators(tests) else {"$eq": tests}).items():
            if operator in ("$eq", "$ne", "$in", "$nin"):
                listed = dataframes.as_list(operand) if operator in ("$in", "$nin") else [operand]
                yield _Passing(name, frozenset(map(_known_as, listed)), operator in ("$ne", "$nin"))
            elif operator == "$exists":
                yield _Passing(name, frozenset([_MISSING]), bool(operand))
            elif operator == "$not":
                yield _field(name, operand).negated()
            else:
                yield _Passing((name, operator, _known_as(operand)))

    return _all(parts())


def _known_as(value: object) -> Hashable:
    """1 is 1.0, but not `True`."""
    return value if type(value) in (int, float, str) else (repr(value),)


def _any(parts: Iterable[_Passing]) -> _Passing:
    values: dict[Hashable, set[object]] = {}
    all_but: dict[Hashable, frozenset[object]] = {}
    for subject, own, is_negated in parts:
        values.setdefault(subject, set()).update(() if is_negated else own)
        if is_negated:
            all_but[subject] = all_but.get(subject, own) & own
    unions = [
        _Passing(subject, all_but[subject] - own, True)
        if subject in all_but
        else _Passing(subject, frozenset(own))
        for subject, own in values.items()
        if own or subject in all_but
    ]
    deciding = [it for it in unions if it.is_everything][:1] or unions
    if not deciding:
        return _Passing(None, frozenset())
    return deciding[0] if len(deciding) == 1 else _Passing(frozenset(deciding))


def _all(parts: Iterable[_Passing]) -> _Passing:
    return _any(part.negated() for part in parts).negated()
