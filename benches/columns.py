"""What it costs to give embeddings as a table's column, and not as a NumPy array."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import measure
import nearhash

_ROWS, _DIM, _ROWS_A_CHUNK = 1_000_000, 128, 50_000


def beside_numpy() -> None:
    """The rows are made up, since only their size matters."""
    rows = np.random.default_rng(1).standard_normal((_ROWS, _DIM), np.float32)
    fixed = pa.FixedSizeListArray.from_arrays(rows.ravel(), _DIM)
    lists = fixed.cast(pa.list_(pa.float32()))
    chunks = [lists[start : start + _ROWS_A_CHUNK] for start in range(0, _ROWS, _ROWS_A_CHUNK)]
    forms = {
        "NumPy": rows,
        "Arrow, lists of fixed size": fixed,
        "Arrow, lists in 20 chunks, as from Parquet": pa.chunked_array(chunks),
        "Polars": pl.Series(rows),
        "pandas, an array in each cell": pd.Series(list(rows)),
    }
    rates = measure.rates({name: (functools.partial(_add, it), 1) for name, it in forms.items()})
    table = [
        {"form": name, "seconds": 1 / rate, "over NumPy": rates["NumPy"] / rate}
        for name, rate in rates.items()
    ]
    measure.table(f"add of {_ROWS:,} vectors of {_DIM} coordinates", table)


def _add(column: Any) -> None:
    with measure.scratch() as path, nearhash.create(path, "l2", seed=1) as index:
        index.add(column)
