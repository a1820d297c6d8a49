"""What all plans have in common."""

from __future__ import annotations

import abc
import json
import math
from typing import Any, ClassVar

from .._settings import Settings


class Plan(abc.ABC):
    """How an index finds candidates. Print it."""

    #: `"scan"`, `"tables"`, `"cells"` or `"covering"`.
    method: ClassVar[str]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self._encode() == other._encode()

    def __hash__(self) -> int:
        return hash(json.dumps(self._encode(), sort_keys=True))

    @property
    def _tail_limit(self) -> float:
        """How many rows may wait outside the buckets."""
        return math.inf

    @abc.abstractmethod
    def _encode(self) -> dict[str, Any]:
        """The stored form."""

    def _adopted(self, settings: Settings, given: set[str]) -> Settings:
        """`settings` with the plan's defaults for what is not `given`. Refuses a misfit."""
        return settings

    def _check_room(self, rows: int) -> None:
        """Refuses more rows than the buckets can be built for."""
        return

    def _advise(self, recall: float, measured: tuple[int, bytes] | None) -> object:
        """What the core needs to know to reach `recall`.

        If that may be measured rather than proven, `measured` holds k and the stored calibration.
        """
        return None
