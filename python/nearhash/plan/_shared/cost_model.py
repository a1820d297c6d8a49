"""The cost model, in nanoseconds of one core.

The constants are fixed, not timed, so that the same data and seed give the same plan anywhere.
Only their ratios matter, and only to speed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._inputs.settings import SET_METRICS, Settings

#: A key, a row number, and a share of a fence.
POSTING_BYTES = 8 + 4 + 8 / 64
#: Finding a bucket in one table.
PROBE = 1500.0
#: Finding a range of keys in one table of a cover.
FIND = 800.0
#: Testing one key of a bucket, and one of a grid.
POSTING, CELL_TEST = 1.8, 12.0
#: Looking up and sorting the row of a key that passes.
PASSED = 60.0
#: Scoring a byte of sketch, or multiplying with one of a matrix.
SKETCH_BYTE = 0.06
#: Bounding a bucket of cells, and reading a byte of shadow.
BUCKET, SHADOW_BYTE = 30.0, 0.12
#: Twice the tables must save a fifth of a query's time, to pay for their space and building.
TABLE_PRICE = math.log2(1.2)
#: Beyond this, a random rotation takes too long to draw and to apply.
MAX_ROTATED_DIM = 4096
FEWEST_IN_TAIL = 32


@dataclass(frozen=True)
class DataSize:
    """The size of the data."""

    rows: int
    dim: int | None
    item_bytes: float
    is_sparse: bool = False


@dataclass(frozen=True)
class Costs:
    """What the core needs to see, during a query, that a scan is cheaper."""

    posting: float
    candidate: float
    row: float


def budget(size: DataSize) -> float:
    """The bytes a row that buckets may take: as much as the item, and for a small one 400."""
    return max(400, size.item_bytes)


def row(settings: Settings, size: DataSize) -> float:
    """Measuring one row in a scan."""
    fixed, a_byte = row_terms(settings, is_sparse=size.is_sparse)
    return fixed + a_byte * size.item_bytes


def row_terms(settings: Settings, *, is_sparse: bool) -> tuple[float, float]:
    """The part of that which any row costs, and the part for each of its bytes."""
    if settings.metric in SET_METRICS or is_sparse:
        return 40, 0.3
    if settings.metric == "edit":
        return 2, 0.3
    return 1, 0.13 * (3 if settings.metric == "lp" and settings.p not in (1, 2) else 1)


def of(settings: Settings, size: DataSize) -> Costs:
    """A candidate costs what a scanned row does, and a jump through memory."""
    scanned = row(settings, size)
    return Costs(posting=POSTING, candidate=100 + 1.3 * scanned, row=scanned)


def tail(query: float, costs: Costs) -> int:
    """How many rows may wait outside the buckets: those that a tenth of a query scans."""
    return max(FEWEST_IN_TAIL, int(query / 10 / costs.row))
