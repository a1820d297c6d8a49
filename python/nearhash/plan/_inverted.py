"""The plan for overlap, tanimoto and sparse vectors. It fits nothing, and serves any radius."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from .._errors import InputError
from .._inputs.settings import SPARSE_METRICS, Settings
from .._naming import public
from ._shared import cost_model
from ._shared.plan import Plan
from ._shared.spec import PlanSpec

#: About what a query takes, in nanoseconds.
_QUERY = 100_000
#: Fingerprints are listed so many at a time. For those of more bits, that takes too much room.
_TILE, _MOST_BITS = 2048, 1 << 15


@dataclass(frozen=True, kw_only=True)
class InvertedSpec(PlanSpec):
    method: ClassVar[str] = "inverted"

    #: The lists of so many tokens are built together, in memory. A query looks into each such part.
    part_postings: int = 1 << 25

    @classmethod
    def for_data(cls, settings: Settings, size: cost_model.DataSize) -> InvertedSpec:
        return cls(tail=int(_QUERY / 10 / cost_model.row(settings, size)))

    @classmethod
    def for_fingerprints(cls, size: cost_model.DataSize) -> InvertedSpec | None:
        return cls(tail=_TILE) if size.rows > _TILE and (size.dim or 0) <= _MOST_BITS else None

    def encode(self) -> dict[str, Any]:
        return {"method": self.method, **asdict(self)}

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> InvertedSpec:
        return cls(tail=stored["tail"], part_postings=stored["part_postings"])

    def describe(self) -> str:
        return "inverted: each token has a list of the items that hold it, and every query is exact"

    def adopted(self, settings: Settings, given: set[str]) -> Settings:
        if settings.metric not in ("overlap", "tanimoto", *SPARSE_METRICS):
            served = "overlap, tanimoto and sparse vectors"
            raise InputError(f"plan is for {served}, not for {settings.metric}")
        return settings


@public
class Inverted(Plan):
    """The plan of an index under `overlap` or `tanimoto`, and of one that holds sparse vectors."""

    method = InvertedSpec.method
    _spec_type = InvertedSpec
