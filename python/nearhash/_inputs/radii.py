"""Notices a radius that every pair is within, at which all items count as duplicates of one."""

from __future__ import annotations

import math

from .._common import checks
from .._errors import InputError, warn

#: Under TLSH, that is 768 for the buckets, 1,536 for the length, 168 for the ratios, and 1.
_GREATEST_DISTANCES = {"jaccard": 1, "overlap": 1, "tanimoto": 1, "cosine": 2, "tlsh": 2473}


def warn_if_all_match(metric: str, radius: float | None, dim: int | None) -> None:
    """`dim` counts only under hamming, and may not be known yet."""
    if cause := _cause(metric, radius, dim):
        warn(cause)


def refuse_if_all_match(metric: str, radius: float | None, dim: int | None) -> None:
    """The same, for a call that would drop the user's records."""
    if cause := _cause(metric, radius, dim):
        raise InputError(cause)


def _cause(metric: str, radius: float | None, dim: int | None) -> str | None:
    greatest = dim if metric == "hamming" and dim else _GREATEST_DISTANCES.get(metric, math.inf)
    if radius is None or radius < greatest:
        return None
    given, advice = f"the radius {radius:g}", "give a smaller radius"
    if metric in checks.SIMILARITIES:
        given += f" (the threshold {round(1 - radius, 12) + 0:g})"
        advice += ", or a threshold such as 0.9"
    bound = f", as no {metric} distance here exceeds {greatest}" if greatest < math.inf else ""
    return f"every pair is within {given}{bound}, so all items count as duplicates; {advice}"
