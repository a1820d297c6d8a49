"""Plans from their stored form."""

from __future__ import annotations

import functools
import json
from typing import Any

import numpy as np

from .._common import lazy
from .._errors import decoding
from ._shared.plan import Plan, spec_of
from ._shared.spec import CalibratedSearch


def _decode(stored: dict[str, Any]) -> Plan:
    """A reader needs the code of only its own method."""
    with lazy.IMPORTING:
        match stored["method"]:
            case "cells":
                from ._cells.plan import Cells, CellsSpec

                return Cells(CellsSpec.decode(stored))
            case "covering":
                from ._covering.plan import Covering, CoveringSpec

                return Covering(CoveringSpec.decode(stored))
            case "inverted":
                from ._inverted import Inverted, InvertedSpec

                return Inverted(InvertedSpec.decode(stored))
            case "scan":
                from ._shared.ladder import Scan

                return Scan()
        from ._tables.plan import Tables, TablesSpec
        from ._tables.textbook import Textbook

    return (Textbook if "rho" in stored else Tables)(TablesSpec.decode(stored))


@functools.lru_cache(maxsize=32)
def loads(text: str) -> Plan:
    with decoding("plan"), np.errstate(divide="raise"):
        spec = spec_of(plan := _decode(json.loads(text)))
        # Between them, these use every field.
        spec.describe()
        spec.check_room(0)
        if spec.tail < 0:
            raise ValueError("a negative tail")
        return plan


def advise(plan: str, recall: float, k: int | None, calibration: bytes | None) -> str:
    """Answers the core, which asks once for each kind of query and remembers."""
    if k is None or calibration is None:
        return _proven_advice(plan, recall)
    return _advice(plan, recall, CalibratedSearch(k, calibration))


@functools.lru_cache(maxsize=64)
def _proven_advice(plan: str, recall: float) -> str:
    """Indexes with one plan, such as shards, share it."""
    return _advice(plan, recall, None)


def _advice(plan: str, recall: float, search: CalibratedSearch | None) -> str:
    spec = spec_of(loads(plan))
    with decoding("plan or calibration"):
        return json.dumps(spec.advise(recall, search), allow_nan=False)
