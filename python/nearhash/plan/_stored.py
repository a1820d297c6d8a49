"""Plans from their stored form."""

from __future__ import annotations

import functools
import json
from typing import Any

from .._errors import CorruptIndexError
from ._cells import Cells
from ._covering import Covering
from ._ladder import Ladder
from ._plan import Plan
from ._tables import Tables
from ._textbook import Textbook


def decode(stored: dict[str, Any]) -> Plan:
    if stored["method"] == Ladder.method:
        return Ladder()
    if stored["method"] == Cells.method:
        return Cells._decode(stored)
    if stored["method"] == Covering.method:
        return Covering._decode(stored)
    if "rho" in stored:
        return Textbook(**Tables._fields(stored), rho=stored["rho"])
    return Tables(**Tables._fields(stored))


@functools.lru_cache(maxsize=32)
def loads(text: str) -> Plan:
    try:
        return decode(json.loads(text))
    except (KeyError, TypeError, ValueError) as error:
        raise CorruptIndexError(f"the index is damaged: bad plan ({error!r})") from None


def advise(plan: str, recall: float, measured: tuple[int, bytes] | None) -> str:
    """Answers the core, which asks once for each kind of query and remembers."""
    return json.dumps(loads(plan)._advise(recall, measured), allow_nan=False)
