"""Parameter selection. An index plans by itself; these are for passing a plan to `create`.

>>> from nearhash.families import BitSampling
>>> from nearhash.plan import textbook
>>> plan = textbook(BitSampling(256), n=10_000, r=16, c=4, delta=0.05)
>>> round(plan.rho, 3), plan.k, plan.L
(0.224, 33, 24)
"""

from typing import TYPE_CHECKING

from .. import _lazy

if TYPE_CHECKING:
    from ._cells import Cells
    from ._covering import Covering
    from ._grids import blocks, projections, quantized
    from ._ladder import Rung
    from ._plan import Plan
    from ._planner import fit
    from ._tables import Tables
    from ._textbook import Textbook, textbook
else:
    _HOMES = {
        "Cells": "_cells",
        "Covering": "_covering",
        "Plan": "_plan",
        "Rung": "_ladder",
        "Tables": "_tables",
        **dict.fromkeys(("Textbook", "textbook"), "_textbook"),
        **dict.fromkeys(("blocks", "projections", "quantized"), "_grids"),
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
    "blocks",
    "fit",
    "projections",
    "quantized",
    "textbook",
]
