"""`Index`, and what its methods are made of."""

from .browsing import Page
from .creating import create
from .index import Index, open
from .matches import Additions, Clusters, Pairs
from .results import Neighbors, NeighborsBatch

__all__ = [
    "Additions",
    "Clusters",
    "Index",
    "Neighbors",
    "NeighborsBatch",
    "Page",
    "Pairs",
    "create",
    "open",
]
