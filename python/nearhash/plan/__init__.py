"""Parameter selection. An index plans by itself; these are for passing a plan to `create`.

>>> from nearhash.families import BitSampling
>>> plan = textbook(BitSampling(256), n=10_000, r=16, c=4, delta=0.05)
>>> round(plan.rho, 3), plan.k, plan.L
(0.224, 33, 24)
"""

from ._cells import Cells
from ._covering import Covering
from ._grids import blocks, projections, quantized
from ._ladder import Rung
from ._plan import Plan
from ._planner import fit
from ._tables import Tables
from ._textbook import Textbook, textbook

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
