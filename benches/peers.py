"""The libraries that top-k search is compared with. Making one builds its index."""

from __future__ import annotations

import abc
import contextlib
import ctypes
import importlib.metadata
import json
import math
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import faiss
import numpy as np

import measure
from corpora import CACHE, Array, Vectors
from measure import THREADS
from truth import K, faiss_metric, flat_index, unit

#: faiss trains on as many as nearhash does. Its default of 256 would only slow its build.
_POINTS_A_CENTROID = 64


class Peer(abc.ABC):
    name: ClassVar[str]
    metrics: ClassVar[tuple[str, ...]] = ("l2", "cosine")
    #: Whether building or querying takes minutes on a million rows.
    slow: ClassVar[bool] = False
    #: Whether it is the graph index that one-query calls are compared with. It is slow to build.
    is_graph: ClassVar[bool] = False
    #: The values to try for a second setting. For each, the least sufficient effort is sought.
    variants: ClassVar[Sequence[int]] = (0,)
    max_effort = 1

    @abc.abstractmethod
    def __init__(self, data: Vectors, path: Path) -> None: ...

    @abc.abstractmethod
    def tune(self, effort: int, variant: int) -> str:
        """Applies the settings, and describes them. More effort gives more recall."""

    @abc.abstractmethod
    def search(self, queries: Array) -> Any:
        """The rows found for each query, on one thread. Cosine queries are of unit length."""

    @abc.abstractmethod
    def save(self, path: Path) -> None: ...

    @classmethod
    def build(cls, data: Vectors, path: Path) -> tuple[Peer, measure.Cost]:
        with measure.cost() as cost:
            peer = cls(data, path)
        return peer, cost

    def disk_bytes(self, path: Path) -> int:
        self.save(path / "saved")
        return measure.disk_bytes(path)


def _lists(data: Vectors) -> int:
    return round(2 * math.sqrt(len(data.rows)))


class _Faiss(Peer):
    def __init__(self, data: Vectors, path: Path) -> None:
        faiss.omp_set_num_threads(THREADS)
        rows = unit(data.metric, data.rows)
        self.index = self.empty(data)
        self.index.train(rows)
        self.index.add(rows)
        faiss.omp_set_num_threads(1)

    def empty(self, data: Vectors) -> Any:
        raise NotImplementedError

    def search(self, queries: Array) -> Any:
        return self.index.search(queries, K)[1]

    def save(self, path: Path) -> None:
        binary = isinstance(self.index, faiss.IndexBinary)
        (faiss.write_index_binary if binary else faiss.write_index)(self.index, str(path))


class FaissFlat(_Faiss):
    name = "faiss exact scan"
    metrics = ("l2", "cosine", "hamming")

    def __init__(self, data: Vectors, path: Path) -> None:
        self.index = flat_index(data.metric, data.rows)
        faiss.omp_set_num_threads(1)

    def tune(self, effort: int, variant: int) -> str:
        return ""

    def search(self, queries: Array) -> Any:
        """By default faiss takes its matrix product only for batches larger than these."""
        default = faiss.cvar.distance_compute_blas_threshold
        faiss.cvar.distance_compute_blas_threshold = 1 if len(queries) > 1 else default
        found = super().search(queries)
        faiss.cvar.distance_compute_blas_threshold = default
        return found


class FaissFastScan(_Faiss):
    name = "faiss IVF-PQ fast scan"
    variants = (8, 5, 3, 2, 16)

    def empty(self, data: Vectors) -> Any:
        self.max_effort, dim = _lists(data), data.rows.shape[1]
        recipe = f"IVF{_lists(data)},PQ{dim // 2}x4fs,RFlat"
        index = faiss.index_factory(dim, recipe, faiss_metric(data.metric))
        faiss.extract_index_ivf(index).cp.max_points_per_centroid = _POINTS_A_CENTROID
        return index

    def tune(self, effort: int, variant: int) -> str:
        faiss.extract_index_ivf(self.index).nprobe = effort
        self.index.k_factor = variant
        return f"nprobe {effort}, k_factor {variant}"


class FaissLsh(_Faiss):
    name = "faiss LSH, refined"
    slow = True
    max_effort = 4096

    def empty(self, data: Vectors) -> Any:
        # Unit vectors are ranked alike by ℓ2 and by cosine.
        return faiss.IndexRefineFlat(faiss.IndexLSH(data.rows.shape[1], 512, True, True))

    def tune(self, effort: int, variant: int) -> str:
        self.index.k_factor = effort
        return f"k_factor {effort}"


class FaissBinaryIvf(_Faiss):
    name = "faiss binary IVF"
    metrics = ("hamming",)

    def empty(self, data: Vectors) -> Any:
        self.max_effort = _lists(data)
        index = faiss.index_binary_factory(8 * data.rows.shape[1], f"BIVF{_lists(data)}")
        index.cp.max_points_per_centroid = _POINTS_A_CENTROID
        return index

    def tune(self, effort: int, variant: int) -> str:
        self.index.nprobe = effort
        return f"nprobe {effort}"


class FaissBinaryHnsw(_Faiss):
    name = "faiss binary HNSW"
    metrics = ("hamming",)
    is_graph = True
    max_effort = 4096

    def empty(self, data: Vectors) -> Any:
        return faiss.IndexBinaryHNSW(8 * data.rows.shape[1], 16)

    def tune(self, effort: int, variant: int) -> str:
        self.index.hnsw.efSearch = effort
        return f"ef {effort}"


class Rabitq(Peer):
    name = "rabitqlib IVF"

    def __init__(self, data: Vectors, path: Path) -> None:
        import rabitqlib

        self.max_effort = _lists(data)
        self.index = rabitqlib.IvfIndex(
            data.rows.shape[1], _lists(data), nbits=32, metric=data.metric, seed=1
        )
        self.index.add(data.rows, num_threads=THREADS)

    def tune(self, effort: int, variant: int) -> str:
        self.nprobe = effort
        return f"nprobe {effort}"

    def search(self, queries: Array) -> Any:
        return self.index.search(queries, K, self.nprobe, num_threads=1)[0]

    def save(self, path: Path) -> None:
        self.index.save(path)


class SymphonyQg(Peer):
    name = "SymphonyQG"
    is_graph = True
    max_effort = 4096

    def __init__(self, data: Vectors, path: Path) -> None:
        import rabitqlib

        if path.is_file():
            self.index = rabitqlib.SymqgIndex.load(path)
        else:
            self.index = rabitqlib.SymqgIndex(data.rows.shape[1], metric=data.metric, seed=1)
            self.index.add(data.rows, num_threads=THREADS)

    @classmethod
    def build(cls, data: Vectors, path: Path) -> tuple[Peer, measure.Cost]:
        """It takes many minutes, so the index and its cost are kept for later runs."""
        version = importlib.metadata.version("rabitqlib")
        saved = CACHE / f"symphonyqg-{version}-{zlib.crc32(data.rows.data):08x}"
        if (noted := saved.with_name(f"{saved.name}.json")).exists():
            return cls(data, saved), measure.Cost(**json.loads(noted.read_text()))
        peer, cost = super().build(data, path)
        peer.save(saved)
        noted.write_text(json.dumps(vars(cost)))
        return peer, cost

    def tune(self, effort: int, variant: int) -> str:
        self.ef = max(K, effort)
        return f"ef {self.ef}"

    def search(self, queries: Array) -> Any:
        return self.index.search(queries, K, self.ef)[0]

    def save(self, path: Path) -> None:
        self.index.save(path)


@contextlib.contextmanager
def _chatter_to_stderr() -> Iterator[None]:
    """Keeps what a compiled library prints out of the tables."""
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)


class Glass(Peer):
    """`pyglass-portable` is not its makers' own build."""

    name = "Glass"
    is_graph = True
    variants = (4, 8)
    max_effort = 4096

    @_chatter_to_stderr()
    def __init__(self, data: Vectors, path: Path) -> None:
        import glass

        # Unit vectors are ranked alike by ℓ2 and by cosine.
        self.rows = unit(data.metric, data.rows)
        glass.set_num_threads(THREADS)
        builder = glass.Index(index_type="HNSW", metric="L2", R=32, L=400, quant="SQ8U")
        builder.build(self.rows).save(str(path / "saved"))
        self.path, self.searchers = path, dict[int, Any]()
        self.tune(K, self.variants[0])

    @_chatter_to_stderr()
    def tune(self, effort: int, variant: int) -> str:
        """The variant is the bits of a coordinate during the walk."""
        import glass

        if variant not in self.searchers:
            # A searcher takes its graph over.
            graph = glass.Graph(str(self.path / "saved"))
            self.searchers[variant] = glass.Searcher(
                graph, self.rows, "L2", f"SQ{variant}U", "FP16"
            )
            self.searchers[variant].optimize(1)
        self.searcher = self.searchers[variant]
        self.searcher.set_ef(max(K, effort))
        return f"ef {max(K, effort)}, {variant} bits"

    def search(self, queries: Array) -> Any:
        if len(queries) == 1:
            return [self.searcher.search(queries[0], K)[0]]
        return self.searcher.batch_search(queries, K, 1)[0]

    def save(self, path: Path) -> None:
        """It saves only its graph, and needs the rows to load that."""
        np.save(path.with_name("rows"), self.rows)


class Scann(Peer):
    name = "ScaNN"
    variants = (50, 30, 100, 200)

    def __init__(self, data: Vectors, path: Path) -> None:
        import scann

        self.max_effort, is_cosine = _lists(data), data.metric == "cosine"
        distance = "dot_product" if is_cosine else "squared_l2"
        builder = scann.scann_ops_pybind.builder(unit(data.metric, data.rows), K, distance)
        builder.set_n_training_threads(THREADS)
        spilling = {"soar_lambda": 1.5} if is_cosine else {}
        builder.tree(self.max_effort, 1, quantize_centroids=True, **spilling)
        builder.score_ah(2, anisotropic_quantization_threshold=0.2 if is_cosine else math.nan)
        self.index = builder.reorder(100).build()

    def tune(self, effort: int, variant: int) -> str:
        self.leaves, self.reordered = effort, variant
        return f"leaves {effort}, reordered {variant}"

    def search(self, queries: Array) -> Any:
        if len(queries) == 1:
            return self.index.search(queries[0], K, self.reordered, self.leaves)[:1]
        return self.index.search_batched(queries, K, self.reordered, self.leaves)[0]

    def save(self, path: Path) -> None:
        path.mkdir()
        self.index.serialize(str(path))


class Hnswlib(Peer):
    name = "hnswlib"
    is_graph = True
    max_effort = 4096

    def __init__(self, data: Vectors, path: Path) -> None:
        import hnswlib

        self.index = hnswlib.Index(data.metric, data.rows.shape[1])
        self.index.init_index(len(data.rows), M=16, ef_construction=100)
        self.index.add_items(data.rows, num_threads=THREADS)

    def tune(self, effort: int, variant: int) -> str:
        self.index.set_ef(effort)
        return f"ef {effort}"

    def search(self, queries: Array) -> Any:
        return self.index.knn_query(queries, K, num_threads=1)[0]

    def save(self, path: Path) -> None:
        self.index.save_index(str(path))


class Hannoy(Peer):
    name = "hannoy"
    slow = True
    max_effort = 4096

    def __init__(self, data: Vectors, path: Path) -> None:
        import hannoy

        metric = hannoy.Metric.COSINE if data.metric == "cosine" else hannoy.Metric.EUCLIDEAN
        database = hannoy.Database(path, metric, env_size=16 << 30)
        with database.writer(data.rows.shape[1], m=16, ef=100) as writer:
            writer.add_items(range(len(data.rows)), data.rows)
        self.reader = database.reader()

    def tune(self, effort: int, variant: int) -> str:
        self.ef = effort
        return f"ef {effort}"

    def search(self, queries: Array) -> Any:
        return [[row for row, _ in self.reader.by_array(query, K, self.ef)] for query in queries]

    def save(self, path: Path) -> None:
        """It is on disk already."""


class Annoy(Peer):
    name = "Annoy"
    slow = True
    max_effort = 4096

    def __init__(self, data: Vectors, path: Path) -> None:
        import annoy

        metric = "angular" if data.metric == "cosine" else "euclidean"
        self.index = annoy.AnnoyIndex(data.rows.shape[1], metric)
        for row, vector in enumerate(data.rows):
            self.index.add_item(row, vector.tolist())
        self.index.build(32, n_jobs=THREADS)

    def tune(self, effort: int, variant: int) -> str:
        self.search_k = 256 * effort
        return f"search_k {self.search_k}"

    def search(self, queries: Array) -> Any:
        return [self.index.get_nns_by_vector(query, K, self.search_k) for query in queries.tolist()]

    def save(self, path: Path) -> None:
        self.index.save(str(path))


ALL: tuple[type[Peer], ...] = (
    SymphonyQg,
    Glass,
    FaissFastScan,
    Scann,
    Rabitq,
    Hnswlib,
    FaissBinaryIvf,
    FaissBinaryHnsw,
    FaissLsh,
    Hannoy,
    Annoy,
    FaissFlat,
)
