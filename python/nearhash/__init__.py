"""Similarity search that you embed like SQLite.

>>> import nearhash
>>> with nearhash.create(None, "l2") as index:
...     keys = index.add([[0, 0], [3, 4], [9, 9]])
...     list(index.within([0, 0], radius=5))
[(0, 0.0), (1, 5.0)]
"""

from typing import TYPE_CHECKING

from . import _lazy
from ._errors import (
    CorruptIndexError,
    IncompatibleIndexError,
    InputError,
    NearhashError,
    StorageError,
)
from ._index import Index
from ._matches import Additions, Clusters, Pairs
from ._opening import create, open
from ._results import Neighbors, NeighborsBatch
from ._shingles import chars, words

if TYPE_CHECKING:
    from . import cascades, curves, digests, families, plan, reduce
else:
    __getattr__, __dir__ = _lazy.attributes(
        __name__, {it: it for it in ("cascades", "curves", "digests", "families", "plan", "reduce")}
    )

__all__ = [
    "Additions",
    "Clusters",
    "CorruptIndexError",
    "IncompatibleIndexError",
    "Index",
    "InputError",
    "NearhashError",
    "Neighbors",
    "NeighborsBatch",
    "Pairs",
    "StorageError",
    "cascades",
    "chars",
    "create",
    "curves",
    "digests",
    "families",
    "open",
    "plan",
    "reduce",
    "words",
]
