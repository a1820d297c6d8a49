"""What users see of a plan."""

from __future__ import annotations

import json
from typing import Any, ClassVar

from ..._naming import public
from .spec import PlanSpec


@public
class Plan:
    """How an index finds the items to compare with a query. Print it."""

    method: ClassVar[str]
    """`"scan"`, `"tables"`, `"cells"`, `"covering"` or `"inverted"`."""

    _spec_type: ClassVar[type[PlanSpec]]

    def __init__(self, spec: PlanSpec) -> None:
        self._spec = spec

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self._spec.encode() == spec_of(other).encode()

    def __hash__(self) -> int:
        return hash(json.dumps(self._spec.encode(), sort_keys=True))

    def __repr__(self) -> str:
        return self._spec.describe()

    def __getstate__(self) -> dict[str, Any]:
        return self._spec.encode()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "method" in state:
            self._spec = self._spec_type.decode(state)
        else:
            # Earlier releases pickled the fields, of which the private ones had an underscore.
            self._spec = self._spec_type(**{name.lstrip("_"): it for name, it in state.items()})


def spec_of(plan: Plan) -> PlanSpec:
    return plan._spec  # noqa: SLF001
