"""Sizes and radii in a user's words."""

from __future__ import annotations

from ..._common.checks import SIMILARITIES


def spell_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def spell_size(row_bytes: float, rows: int) -> str:
    """That of the buckets."""
    return f"{row_bytes:,.0f} bytes a row, {row_bytes * rows / 1e6:,.1f} MB for {rows:,} rows"


def spell_radius(radius: float, distance: str) -> str:
    """With its threshold, if the metric has those."""
    threshold = f" (threshold {1 - radius:.6g})" if distance in SIMILARITIES else ""
    return f"{radius:.6g}{threshold}"
