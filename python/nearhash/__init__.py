"""Similarity search that you embed like SQLite.

>>> import nearhash
>>> with nearhash.create(None, "l2") as index:
...     keys = index.add([[0, 0], [3, 4], [9, 9]])
...     list(index.within([0, 0], radius=5))
[(0, 0.0), (1, 5.0)]
"""

from typing import TYPE_CHECKING

from . import _core, _moved
from ._common import lazy as _lazy
from ._errors import (
    BusyError,
    CorruptIndexError,
    IncompatibleIndexError,
    InputError,
    NearhashError,
    StorageError,
)
from ._index import Additions, Clusters, Index, Neighbors, NeighborsBatch, Page, Pairs, create, open
from ._inputs.shingles import chars, words

if TYPE_CHECKING:
    from . import cascades, curves, digests, families, plan, reduce
    from ._datasets.dedup import dedup
    from ._datasets.link import link
else:
    _HOMES = {
        **{it: it for it in ("cascades", "curves", "digests", "families", "plan", "reduce")},
        "dedup": "_datasets.dedup",
        "link": "_datasets.link",
        "Evaluation": "_index.evaluation",
        "TokenHashes": "_inputs.items.sets",
    }
    __getattr__, __dir__ = _lazy.attributes(__name__, _HOMES)

_moved.install()

__version__: str = _core.VERSION

__all__ = [
    "Additions",
    "BusyError",
    "Clusters",
    "CorruptIndexError",
    "IncompatibleIndexError",
    "Index",
    "InputError",
    "NearhashError",
    "Neighbors",
    "NeighborsBatch",
    "Page",
    "Pairs",
    "StorageError",
    "cascades",
    "chars",
    "create",
    "curves",
    "dedup",
    "digests",
    "families",
    "link",
    "open",
    "plan",
    "reduce",
    "words",
]
