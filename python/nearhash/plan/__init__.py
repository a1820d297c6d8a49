"""Parameter selection. An index plans by itself; these are for passing a plan to `create`.

>>> from nearhash.families import BitSampling
>>> from nearhash.plan import textbook
>>> plan = textbook(BitSampling(256), n=10_000, r=16, c=4, delta=0.05)
>>> round(plan.rho, 3), plan.k, plan.L
(0.224, 33, 24)
"""

from typing import TYPE_CHECKING

from .._common import lazy as _lazy

if TYPE_CHECKING:
    from ._cells.plan import Cells
    from ._covering.explicit import blocks, projections, quantized
    from ._covering.plan import Covering
    from ._planner import fit
    from ._shared.ladder import Rung
    from ._shared.plan import Plan
    from ._tables.plan import Tables
    from ._tables.textbook import Textbook, amplified, textbook
else:
    _HOMES = {
        "Cells": "_cells.plan",
        "Covering": "_covering.plan",
        "Inverted": "_inverted",
        "Plan": "_shared.plan",
        "Tables": "_tables.plan",
        **dict.fromkeys(("Rung", "Scan"), "_shared.ladder"),
        **dict.fromkeys(("Textbook", "amplified", "textbook"), "_tables.textbook"),
        **dict.fromkeys(("blocks", "projections", "quantized"), "_covering.explicit"),
        "fit": "_planner",
    }
    __getattr__, __dir__ = _lazy.attributes(__name__, _HOMES)

__all__ = [
    "Cells",
    "Covering",
    "Plan",
    "Rung",
    "Tables",
    "Textbook",
    "amplified",
    "blocks",
    "fit",
    "projections",
    "quantized",
    "textbook",
]
