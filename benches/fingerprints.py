"""Tanimoto's measure against FPSim2."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import corpora
import measure
import nearhash
from corpora import Array
from truth import K

_QUERIES = 50


def _fpsim2(path: Path, rows: Array) -> Any:
    """Its file gets the same fingerprints, which spares making them again."""
    import tables
    from FPSim2 import FPSim2Engine
    from FPSim2.io import create_db_file
    from FPSim2.io.backends.pytables import sort_db_file

    options = {"radius": 2, "fpSize": 8 * rows.shape[1]}
    create_db_file([], str(path), "smiles", "Morgan", options, sort_by_popcnt=False)
    columns = [np.arange(len(rows)), rows.view(">u8"), np.bitwise_count(rows).sum(axis=1)]
    with tables.open_file(path, "a") as file:
        table = np.column_stack([it.astype(np.uint64) for it in columns])
        file.root.fps.cols.popcnt.remove_index()
        file.root.fps.append(table.view(file.root.fps.dtype).ravel())
        file.root.fps.cols.popcnt.create_index(kind="full")
    sort_db_file(str(path))
    return FPSim2Engine(str(path))


def against_fpsim2() -> None:
    from rdkit import DataStructs

    everything, table = corpora.fingerprints(), []
    rows, bits = everything[corpora.QUERIES :], np.unpackbits(everything[:_QUERIES], axis=1)
    queries = [DataStructs.CreateFromBitString("".join(map(str, it))) for it in bits]

    def run(search: Callable[[Any], Any]) -> list[Any]:
        return list(map(search, queries))

    with measure.scratch() as path:
        with measure.cost() as built, nearhash.create(path / "ours", "tanimoto") as index:
            index.add(rows)
        size = measure.disk_bytes(path) / rows.nbytes
        index, peer = nearhash.open(path / "ours", threads=1), _fpsim2(path / "theirs.h5", rows)
        calls: dict[str, Any] = {
            f"top {K}": (functools.partial(index.search, k=K), lambda it: peer.top_k(it, K, 0))
        }
        for threshold in (0.4, 0.7, 0.9):
            calls[f"threshold {threshold}"] = (
                functools.partial(index.within, threshold=threshold),
                functools.partial(peer.similarity, threshold=threshold),
            )
        for call, (ours, theirs) in calls.items():
            both = {"nearhash": ours, "FPSim2": theirs}
            rates = measure.rates(
                {name: (functools.partial(run, it), _QUERIES) for name, it in both.items()}
            )
            differing = sum(
                len(a) != len(b) or not np.allclose(1 - a.distances, b["coeff"])
                for a, b in zip(run(ours), run(theirs), strict=True)
            )
            ratio = rates["nearhash"] / rates["FPSim2"]
            table.append({"call": call, **rates, "ratio": ratio, "differing answers": differing})
        index.close()
    facts = f"built in {built.seconds:.2g} s, {size:.2f} times their size on disk"
    measure.table(f"{len(rows):,} fingerprints, {facts}: queries a second", table)
