"""Plans from their stored form."""

from __future__ import annotations

import functools
import json
from typing import Any

import numpy as np

from .. import _lazy
from .._errors import decoding
from ._plan import Plan


def _decode(stored: dict[str, Any]) -> Plan:
    """A reader needs the code of only its own method."""
    with _lazy.IMPORTING:
        if stored["method"] == "cells":
            from ._cells import Cells

            return Cells._decode(stored)
        from ._covering import Covering
        from ._ladder import Ladder
        from ._tables import Tables
        from ._textbook import Textbook
    if stored["method"] == Ladder.method:
        return Ladder()
    if stored["method"] == Covering.method:
        return Covering._decode(stored)
    if "rho" in stored:
        return Textbook(**Tables._fields(stored), rho=stored["rho"])
    return Tables(**Tables._fields(stored))


@functools.lru_cache(maxsize=32)
def loads(text: str) -> Plan:
    with decoding("plan"), np.errstate(divide="raise"):
        plan = _decode(json.loads(text))
        # Between them, these use every field.
        repr(plan)
        plan._check_room(0)
        if plan._tail_limit < 0:
            raise ValueError("a negative tail")
        return plan


def advise(plan: str, recall: float, measured: tuple[int, bytes] | None) -> str:
    """Answers the core, which asks once for each kind of query and remembers."""
    return _advice(plan, recall, measured) if measured else _proven_advice(plan, recall)


@functools.lru_cache(maxsize=64)
def _proven_advice(plan: str, recall: float) -> str:
    """Indexes with one plan, such as shards, share it."""
    return _advice(plan, recall, None)


def _advice(plan: str, recall: float, measured: tuple[int, bytes] | None) -> str:
    loaded = loads(plan)
    with decoding("plan or calibration"):
        return json.dumps(loaded._advise(recall, measured), allow_nan=False)
