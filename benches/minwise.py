"""How far MinHash's hashing schemes are from min-wise independence."""

from __future__ import annotations

import math

import numpy as np

import measure
from nearhash.families import MinHash

_SEEDS, _FUNCTIONS = 256, 4096


def bias() -> None:
    """A token should be its set's least with probability 1/size. ε is the worst relative error."""
    rows = []
    for hashing in ("tabulation", "polynomial"):
        row: dict[str, object] = {"hashing": hashing}
        for size in (2, 4, 16):
            sets = [range(size), *({token} for token in range(size))]
            wins = np.zeros(size)
            for seed in range(_SEEDS):
                whole, *tokens = MinHash(count=_FUNCTIONS, seed=seed, hashing=hashing).hash(sets)
                wins += (tokens == whole).sum(axis=1)
            trials = _SEEDS * _FUNCTIONS
            worst, noise = abs(wins * size / trials - 1).max(), math.sqrt((size - 1) / trials)
            row[f"ε on 0 to {size - 1}"] = f"{worst:.4f} (noise {noise:.4f})"
        rows.append(row)
    measure.table("min-wise bias on consecutive integers", rows)
