"""The libraries that filtered search is compared with. Each query has its own condition."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import faiss
import numpy as np
import pyarrow as pa

import peers
from corpora import Array, Vectors
from truth import K, unit


class Condition(NamedTuple):
    """One filter, in the form that each library takes."""

    where: dict[str, Any]
    sql: str
    bitmap: Array
    selector: Any

    @classmethod
    def of(cls, where: dict[str, Any], sql: str, mask: Array) -> Condition:
        bitmap = np.packbits(mask, bitorder="little")
        return cls(where, sql, bitmap, faiss.IDSelectorBitmap(bitmap))

    def mask(self, rows: int) -> Array:
        return np.unpackbits(self.bitmap, count=rows, bitorder="little").view(bool)


class Filtering(abc.ABC):
    """Like `peers.Peer`. Making one builds its index."""

    name: ClassVar[str]
    variants: ClassVar[Sequence[int]] = (0,)
    max_effort = 1
    #: Those of the queries, in order.
    conditions: Sequence[Condition] = ()

    @abc.abstractmethod
    def __init__(self, data: Vectors, path: Path, fields: pa.Table) -> None: ...

    @abc.abstractmethod
    def tune(self, effort: int, variant: int) -> str: ...

    @abc.abstractmethod
    def search_one(self, query: Array, condition: Condition) -> Any: ...

    def search(self, queries: Array) -> list[Any]:
        return list(map(self.search_one, queries, self.conditions))


class FaissScan(Filtering):
    name = "faiss exact scan"

    def __init__(self, data: Vectors, path: Path, fields: pa.Table) -> None:
        self._index = peers.FaissFlat(data, path).index

    def tune(self, effort: int, variant: int) -> str:
        return ""

    def search_one(self, query: Array, condition: Condition) -> Any:
        options = faiss.SearchParameters(sel=condition.selector)
        return self._index.search(query[None], K, params=options)[1][0]


class FaissFastScan(Filtering):
    name = "faiss IVF-PQ fast scan"
    variants = (8, 3, 16)

    def __init__(self, data: Vectors, path: Path, fields: pa.Table) -> None:
        built = peers.FaissFastScan(data, path)
        self._index, self.max_effort = built.index, built.max_effort
        self._lists = faiss.SearchParametersIVF()
        self._options = faiss.IndexRefineSearchParameters(base_index_params=self._lists)

    def tune(self, effort: int, variant: int) -> str:
        self._lists.nprobe, self._options.k_factor = effort, variant
        return f"nprobe {effort}, k_factor {variant}"

    def search_one(self, query: Array, condition: Condition) -> Any:
        self._lists.sel = condition.selector
        return self._index.search(query[None], K, params=self._options)[1][0]


class Lance(Filtering):
    """It has a scalar index on each field, filters before it searches, and may use both cores."""

    name = "LanceDB IVF-SQ"
    variants = (2, 0)

    def __init__(self, data: Vectors, path: Path, fields: pa.Table) -> None:
        import lancedb
        from lancedb.index import Bitmap, BTree, IvfSq

        rows = unit(data.metric, data.rows)
        vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
        table = fields.append_column("vector", vectors).append_column("row", [np.arange(len(rows))])
        self._table = lancedb.connect(path).create_table("rows", table)
        self.max_effort = round(math.sqrt(len(rows)) / 4)
        self._table.create_index("vector", config=IvfSq(num_partitions=self.max_effort))
        for field, config in (("stamp", BTree()), ("topic", Bitmap()), ("lang", Bitmap())):
            self._table.create_index(field, config=config)
        self._probes = self._refined = 0

    def tune(self, effort: int, variant: int) -> str:
        self._probes, self._refined = effort, variant
        return f"nprobes {effort}, refine_factor {variant or None}"

    def search_one(self, query: Array, condition: Condition) -> Any:
        search = self._table.search(query).where(condition.sql, prefilter=True).limit(K)
        search = search.nprobes(self._probes).select(["row", "_distance"])
        search = search.refine_factor(self._refined) if self._refined else search
        return search.to_arrow()["row"].to_numpy()


FILTERING: tuple[type[Filtering], ...] = (FaissScan, FaissFastScan, Lance)
