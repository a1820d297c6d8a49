"""Pairs, deduplication and sharded indexes on Dask, for data that outgrows one machine.

The work runs on the current `distributed.Client`, and without one on Dask's local default.
"""

from .._common import extras as _extras

_extras.require("dask.dataframe", "dask", "nearhash.dask", distribution="dask[complete]")

from ._building import build  # noqa: E402
from ._frames import dedup, pairs  # noqa: E402
from ._shards import Shards, open  # noqa: E402

__all__ = ["Shards", "build", "dedup", "open", "pairs"]
