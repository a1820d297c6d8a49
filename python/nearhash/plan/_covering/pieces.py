"""The pieces into which texts are cut under edit distance."""

from __future__ import annotations

import dataclasses

from ..._inputs.settings import Settings
from .._shared import cost_model
from .plan import CoveringSpec

#: A wider radius is served by lengths and tallies alone.
_MOST_PIECES = 32
#: Without a radius, texts that take no more bytes on average are taken for words.
_WORD_BYTES = 32


def fit_pieces(settings: Settings, size: cost_model.DataSize) -> CoveringSpec:
    usual = 2 if size.item_bytes <= _WORD_BYTES else 3
    radius = usual if settings.radius is None else settings.radius
    pieces = min(int(radius) + 1, _MOST_PIECES)
    return CoveringSpec.fitted(
        dataclasses.replace(settings, radius=radius),
        size,
        pieces**3 * cost_model.FIND,
        cost_model.POSTING,
        tables=pieces + 1,
        cover={"name": "pieces", "pieces": pieces},
        title=f"each text is cut into {pieces} pieces, of which a match has one whole",
        postings=pieces + 1,
    )
