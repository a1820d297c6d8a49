"""What the index needs of a plan, whatever its method."""

from __future__ import annotations

import abc
import json
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from ..._inputs.settings import Settings

_Spec = TypeVar("_Spec", bound="PlanSpec")


@dataclass(frozen=True)
class CalibratedSearch:
    """A search for the top `k`, whose recall may be measured by the stored `calibration`."""

    k: int
    calibration: bytes


@dataclass(frozen=True, kw_only=True)
class PlanSpec(abc.ABC):
    """All fields of a plan. Users see a few of them, through a `Plan`.

    The two are apart so that the planner's modules can share fields without making them public.
    """

    method: ClassVar[str]

    #: How many rows may wait outside the buckets.
    tail: float

    @abc.abstractmethod
    def encode(self) -> dict[str, Any]:
        """The stored form."""

    @classmethod
    @abc.abstractmethod
    def decode(cls: type[_Spec], stored: dict[str, Any]) -> _Spec: ...

    @abc.abstractmethod
    def describe(self) -> str:
        """In a user's words."""

    def to_json(self) -> str:
        return json.dumps(self.encode(), allow_nan=False)

    def adopted(self, settings: Settings, given: set[str]) -> Settings:
        """`settings` with the plan's defaults for what is not `given`. Refuses a misfit."""
        return settings

    def check_room(self, rows: int) -> None:
        """Refuses more rows than the buckets can be built for."""
        return

    def advise(self, recall: float, search: CalibratedSearch | None) -> object:
        """What the core needs to know to reach `recall`. Without a `search`, it must be proven."""
        return None
