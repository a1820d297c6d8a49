"""The vector store."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Sequence
from typing import Any

from llama_index.core.bridge.pydantic import PrivateAttr
from llama_index.core.indices.query.embedding_utils import get_top_k_mmr_embeddings
from llama_index.core.schema import BaseNode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryResult,
)

from .._common import checks
from .._errors import InputError
from .._index import Index, Neighbors
from .._index.index import settings_of
from .._naming import public
from .._stores import open_store, require_keywords
from ._nodes import DOCUMENT, node_of, payload_of, where_of

_BY_KEYWORDS = ("sparse", "text_search")
_MODES = ("default", "hybrid", "mmr", *_BY_KEYWORDS)


@public
class NearhashVectorStore(BasePydanticVectorStore):  # type: ignore[misc]
    """Nodes and their embeddings, on disk. A write is durable when it returns.

    It has the modes `"default"`, `"hybrid"`, `"text_search"` or `"sparse"`, and `"mmr"`, and all
    operators of filters. `vector_store_kwargs` may have the options of `Index.search`, such as
    `recall`. A higher score is better.
    """

    stores_text: bool = True
    _index: Index = PrivateAttr()

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        *,
        metric: str | None = None,
        readonly: bool = False,
        keywords: bool | None = None,
        language: str | None = None,
        **options: Any,
    ) -> None:
        """Open the store in the directory `path`, or make it. `None` makes a temporary one.

        Args:
            metric: That of the existing store, or else `"cosine"`, unless given.
            keywords: Whether to index the texts for hybrid search. By default, a new store does.
            language: That of the texts, as in `Index.index_keywords`.
            **options: Those of `nearhash.create`, such as `recall` and `dtype`.
        """
        super().__init__()
        self._index = open_store(
            path, metric=metric, readonly=readonly, keywords=keywords, language=language, **options
        )

    @classmethod
    def class_name(cls) -> str:
        return "NearhashVectorStore"

    @property
    def client(self) -> Index:
        """The index that holds the nodes."""
        return self._index

    def add(self, nodes: Sequence[BaseNode], **_: Any) -> list[str]:
        """Store nodes that have embeddings, and return their ids. An id that exists is replaced."""
        ids = [node.node_id for node in nodes]
        for node in (it for it in nodes if it.embedding is None):
            raise InputError(f"the node {node.node_id!r} has no embedding")
        if ids:
            vectors = [node.embedding for node in nodes]
            self._index.add(vectors, ids, payloads=list(map(payload_of, nodes)))
        return ids

    def delete(self, ref_doc_id: str, **_: Any) -> None:
        """Remove the nodes of a document."""
        if not isinstance(ref_doc_id, str):
            raise checks.refuse("ref_doc_id", "the id of a document", ref_doc_id)
        self._index.remove(where={DOCUMENT: ref_doc_id})

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **_: Any
    ) -> None:
        """Remove the nodes that have these ids and pass these filters. `clear` removes all."""
        if node_ids is None:
            if filters is None or not filters.filters:
                raise InputError("give node_ids or filters; clear() removes every node")
            self._index.remove(where=where_of(filters))
            return
        with self._index.transaction():
            self._index.remove(_chosen(self._index, node_ids, filters))

    def clear(self) -> None:
        """Remove all nodes."""
        with self._index.transaction():
            self._index.remove(self._index.keys())

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        """Those that have these ids and pass these filters, with their embeddings."""
        with self._index.snapshot() as index:
            keys = _chosen(index, node_ids, filters)
            nodes = list(map(node_of, keys, index.payload(keys)))
            for node, vector in zip(nodes, index.get(keys), strict=True):
                node.embedding = vector.tolist()
        return nodes

    def query(self, query: VectorStoreQuery, **options: Any) -> VectorStoreQueryResult:
        """In the mode `"hybrid"`, `alpha` is the weight of the embedding, by default a half."""
        mode = checks.one_of("the mode", getattr(query.mode, "value", query.mode), _MODES)
        vector, k = query.query_embedding, query.similarity_top_k
        if mode == "mmr":
            return self._diverse(query, **options)
        if mode != "default":
            require_keywords(self._index)
            if query.query_str is None:
                raise InputError(f"the mode {mode!r} needs the query's text")
            options["keywords"] = query.query_str
        if mode in _BY_KEYWORDS:
            vector, k = None, query.sparse_top_k or k
        elif vector is None:
            raise InputError(f"the mode {mode!r} needs the query's embedding")
        elif mode == "hybrid":
            k = query.hybrid_top_k or k
            if query.alpha is not None:
                alpha = checks.real("alpha", query.alpha, "from 0 to 1", lambda it: 0 <= it <= 1)
                options["keyword_weight"] = 1 - alpha
        hits = _search(self._index, query, vector, k, options)
        scores = self._similarities(hits) if hits.scores is None else hits.scores
        return _result(hits.keys.tolist(), hits.payloads or [], scores.tolist())

    async def aquery(self, query: VectorStoreQuery, **options: Any) -> VectorStoreQueryResult:
        return await asyncio.to_thread(self.query, query, **options)

    async def async_add(self, nodes: Sequence[BaseNode], **_: Any) -> list[str]:
        return await asyncio.to_thread(self.add, nodes)

    async def adelete(self, ref_doc_id: str, **_: Any) -> None:
        await asyncio.to_thread(self.delete, ref_doc_id)

    async def adelete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **_: Any
    ) -> None:
        await asyncio.to_thread(self.delete_nodes, node_ids, filters)

    def _similarities(self, hits: Neighbors) -> Any:
        if (metric := settings_of(self._index).metric) in ("cosine", "dot"):
            return (metric == "cosine") - hits.distances
        return 1 / (1 + hits.distances)

    def _diverse(
        self,
        query: VectorStoreQuery,
        *,
        mmr_threshold: float | None = None,
        mmr_prefetch_factor: float = 4,
        **options: Any,
    ) -> VectorStoreQueryResult:
        vector, k = query.query_embedding, query.similarity_top_k
        with self._index.snapshot() as index:
            keys = _search(
                index, query, vector, max(k, int(k * mmr_prefetch_factor)), options
            ).keys.tolist()
            scores, keys = get_top_k_mmr_embeddings(
                vector,
                [it.tolist() for it in index.get(keys)],
                similarity_top_k=k,
                embedding_ids=keys,
                mmr_threshold=query.mmr_threshold if mmr_threshold is None else mmr_threshold,
            )
            return _result(keys, index.payload(keys), scores)


def _search(
    index: Index, query: VectorStoreQuery, vector: Any, k: int, options: dict[str, Any]
) -> Neighbors:
    """A retriever gives an empty list of ids where it means all."""
    parts = [where_of(query.filters)] if query.filters else []
    parts += [{DOCUMENT: {"$in": query.doc_ids}}] if query.doc_ids else []
    where, among = {"$and": parts} if parts else None, query.node_ids or None
    hits = index.search(vector, k, where=where, among=among, payloads=True, **options)
    assert isinstance(hits, Neighbors)
    return hits


def _chosen(index: Index, ids: list[str] | None, filters: MetadataFilters | None) -> list[Any]:
    if isinstance(ids, str):
        raise checks.refuse("node_ids", "a list of ids", ids)
    if ids is not None and filters is None:
        return [it for it in dict.fromkeys(ids) if it in index]
    passing = index.keys(where=filters and where_of(filters)).tolist()
    return passing if ids is None else list(filter(set(passing).__contains__, dict.fromkeys(ids)))


def _result(keys: list[Any], payloads: list[Any], scores: list[float]) -> VectorStoreQueryResult:
    nodes = list(map(node_of, keys, payloads))
    return VectorStoreQueryResult(nodes=nodes, similarities=scores, ids=list(map(str, keys)))
