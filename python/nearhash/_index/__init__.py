"""`Index`, in a file for each of its jobs."""

from .creating import create
from .matches import Additions, Clusters, Pairs
from .opening import Index, open
from .results import Neighbors, NeighborsBatch

__all__ = [
    "Additions",
    "Clusters",
    "Index",
    "Neighbors",
    "NeighborsBatch",
    "Pairs",
    "create",
    "open",
]
