"""Lets pickles load that name a private module of an earlier release."""

from __future__ import annotations

import sys
import types

#: Under each module that is gone, where each of its names is now. All are within `nearhash`.
_MOVED = {
    "_evaluation": {"Evaluation": ":Evaluation"},
    "_laws": {"Law": ".families._laws:Law"},
    "_opening": {"create": ":create", "open": ":open"},
    "_shingles": {"Shingles": "._inputs.shingles:Shingles", "chars": ":chars", "words": ":words"},
    "plan._calibration": {"Prices": ".plan._cells.calibration:CellCosts"},
    "plan._costs": {
        "Costs": ".plan._shared.cost_model:Costs",
        "Probing": ".plan._covering.plan:CoverCosts",
    },
    "plan._grids": {name: f".plan:{name}" for name in ("blocks", "projections", "quantized")},
    "plan._key": {"Digit": ".plan._tables.key:Digit", "Key": ".plan._tables.key:TableKey"},
    "plan._ladder": {"Ladder": ".plan:Scan", "Rung": ".plan:Rung"},
    "plan._plan": {"Plan": ".plan:Plan"},
    "plan._textbook": {"Textbook": ".plan:Textbook", "textbook": ".plan:textbook"},
}


class _MovedModule(types.ModuleType):
    def __getattr__(self, name: str) -> object:
        if (home := _MOVED[self.__name__.removeprefix("nearhash.")].get(name)) is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        import pkgutil

        return pkgutil.resolve_name(f"nearhash{home}")


def install() -> None:
    """Python imports a module's package first, and then looks whether the module has appeared."""
    for module in _MOVED:
        sys.modules[f"nearhash.{module}"] = _MovedModule(f"nearhash.{module}")
