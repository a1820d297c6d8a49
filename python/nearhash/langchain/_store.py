"""The vector store."""

from __future__ import annotations

import asyncio
import contextlib
import os
import re
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from .. import _core
from .._common import checks
from .._errors import InputError, warn
from .._index import Index, Neighbors
from .._index.index import KEYWORD_WEIGHT, connection_of, settings_of
from .._index.selection import Where, filter_of
from .._inputs.dataframes import is_missing
from .._inputs.keys import is_one_key
from .._naming import public
from .._stores import open_store, require_keywords
from ._documents import IS_DOCUMENT, document_of, on_payloads, payload_of

_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class _Addition(NamedTuple):
    texts: list[str]
    #: Without them, the index counts them.
    keys: list[Any] | None
    payloads: list[dict[str, Any]]


@public
class NearhashVectorStore(VectorStore):  # type: ignore[misc]
    """Documents and their embeddings, on disk. A write is durable when it returns.

    Searches take a `filter` on the metadata, written like `where` in `Index.search`, and a `recall`
    and a `guarantee`. A score is a distance, so a smaller one is better.

    With a `keyword_weight` from 0 to 1, or with `keywords` other than the query's own words, a
    search is hybrid. Its score is then 1 less that of `Index.search`.

    Attributes:
        index: The index that holds the documents.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        embedding: Embeddings,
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
        self._embedding = embedding
        self.index: Index = open_store(
            path, metric=metric, readonly=readonly, keywords=keywords, language=language, **options
        )

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        path: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> NearhashVectorStore:
        """A store at `path`, or a temporary one, with these texts added."""
        store = cls(path, embedding, **options)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    @classmethod
    async def afrom_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        path: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> NearhashVectorStore:
        store = await asyncio.to_thread(cls, path, embedding, **options)
        await store.aadd_texts(texts, metadatas, ids=ids)
        return store

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **others: Any,
    ) -> list[str]:
        """Embed and store the texts, and return their ids. An id that exists is replaced."""
        addition = self._addition(texts, metadatas, ids, others)
        return self._add(
            addition, addition.texts and self._embedding.embed_documents(addition.texts)
        )

    async def aadd_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **others: Any,
    ) -> list[str]:
        """The same, with the embeddings' own asynchronous call, as all such methods use."""
        addition = self._addition(texts, metadatas, ids, others)
        vectors = addition.texts and await self._embedding.aembed_documents(addition.texts)
        return await asyncio.to_thread(self._add, addition, vectors)

    def _addition(self, texts: Any, metadatas: Any, ids: Any, others: dict[str, Any]) -> _Addition:
        # LangChain's indexing gives every store a `batch_size`, and its retrievers pass on more.
        if ignored := _given(others, "batch_size"):
            warn(f"the store has no use for {ignored}; it takes only metadatas and ids")
        if isinstance(texts, str | bytes | Mapping):
            raise checks.refuse("texts", "a list of texts", texts)
        texts = list(texts)
        for name, given in (("metadatas", metadatas), ("ids", ids)):
            if given and isinstance(given, str | bytes | Mapping | Set):
                raise checks.refuse(name, "a list with an entry for each text", given)
            if given and len(given) != len(texts):
                raise InputError(f"{name} has {len(given)} entries for {len(texts)} texts")
        both = zip(texts, metadatas or [{}] * len(texts), strict=True)
        payloads, ids = [payload_of(*it) for it in both], ids or [None] * len(texts)
        if self._is_numbered() and all(map(is_missing, ids)):
            return _Addition(texts, None, payloads)
        return _Addition(
            texts, self._keys(uuid.uuid4() if is_missing(it) else it for it in ids), payloads
        )

    def _add(self, addition: _Addition, vectors: Any) -> list[str]:
        if not addition.texts:
            return []
        return list(map(str, self.index.add(vectors, addition.keys, payloads=addition.payloads)))

    def _is_numbered(self) -> bool:
        return connection_of(self.index).reader().counts().key_kind == "int"

    def _keys(self, ids: Iterable[object], *, are_sought: bool = False) -> list[Any]:
        """An id is a text, and in an index of whole numbers the text of one."""
        texts, is_numbered = list(map(str, ids)), self._is_numbered()
        keys = [int(it) if is_numbered and _NUMBER.fullmatch(it) else it for it in texts]
        return [it for it in keys if isinstance(it, int)] if is_numbered and are_sought else keys

    def delete(
        self, ids: list[str] | None = None, *, filter: Where | None = None, **others: Any
    ) -> bool:
        """Remove the documents with these `ids`, or those that pass `filter`."""
        if unknown := _given(others):
            raise InputError(f"delete takes ids or filter, and not {unknown}")
        if (ids is None) == (filter is None):
            raise InputError("give either ids or filter")
        # A fault is named as the user wrote it.
        filter_of(filter, needs_condition=True)
        where = None if filter is None else {"$and": [IS_DOCUMENT, on_payloads(filter)]}
        self.index.remove(
            None if ids is None else self._keys([ids] if is_one_key(ids) else ids, are_sought=True),
            where=where,
        )
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """Those of the documents that exist."""
        documents = []
        for key in self._keys(ids, are_sought=True):
            with contextlib.suppress(KeyError):
                documents.append(document_of(key, self.index.payload(key)))
        return documents

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        """The `k` documents nearest to `query`."""
        return [document for document, _ in self.similarity_search_with_score(query, k, **options)]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        """The same, each with its distance."""
        return _scored(
            self._search(self._embedding.embed_query(query), k, **_worded(query, options))
        )

    async def asimilarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return [it for it, _ in await self.asimilarity_search_with_score(query, k, **options)]

    async def asimilarity_search_with_score(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        vector = await self._embedding.aembed_query(query)
        return _scored(await asyncio.to_thread(self._search, vector, k, **_worded(query, options)))

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **options: Any
    ) -> list[Document]:
        """The `k` documents nearest to an embedding."""
        return _documents(self._search(embedding, k, **options))

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        """`k` of the `fetch_k` nearest documents, chosen to be unlike each other too."""
        vector = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(
            vector, k, fetch_k, lambda_mult, **_worded(query, options)
        )

    async def amax_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        vector, search = (
            await self._embedding.aembed_query(query),
            self.max_marginal_relevance_search_by_vector,
        )
        return await asyncio.to_thread(
            search, vector, k, fetch_k, lambda_mult, **_worded(query, options)
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **options: Any,
    ) -> list[Document]:
        """The same for an embedding."""
        documents, vectors, hits = [], [], self._search(embedding, max(k, fetch_k), **options)
        for key, document in zip(hits.keys.tolist(), _documents(hits), strict=True):
            # Another process may have removed it just now.
            with contextlib.suppress(KeyError):
                vectors.append(self.index.get(key))
                documents.append(document)
        chosen = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        return [documents[position] for position in chosen]

    def _similarity_search_with_relevance_scores(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        return self._relevances(self.similarity_search_with_score(query, k, **options), options)

    async def _asimilarity_search_with_relevance_scores(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        return self._relevances(
            await self.asimilarity_search_with_score(query, k, **options), options
        )

    def _relevances(
        self, scored: list[tuple[Document, float]], options: dict[str, Any]
    ) -> list[tuple[Document, float]]:
        if _worded("", options).get("keywords") is not None:
            return [(document, 1 - score) for document, score in scored]
        relevance = self._select_relevance_score_fn()
        return [(document, relevance(distance)) for document, distance in scored]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """From a distance to a number between 0 and 1."""
        metric = settings_of(self.index).metric
        if metric == "dot" and not self._has_unit_vectors():
            return lambda distance: 0.5 - 0.5 * distance / (1 + abs(distance))
        if metric in ("cosine", "dot"):
            return lambda distance: min(max((metric == "cosine") - distance, 0.0), 1.0)
        return lambda distance: 1 / (1 + distance)

    def _has_unit_vectors(self) -> bool:
        """As a few of them show. Only then is a dot product a cosine."""
        sample = _core.sample_items(connection_of(self.index).reader(), 8)
        lengths = (np.linalg.norm(np.frombuffer(it, np.float32)) for it in sample)
        return all(abs(length - 1) < 0.01 for length in lengths)

    def _search(
        self,
        embedding: list[float],
        k: int,
        *,
        filter: Where | None = None,
        recall: float | None = None,
        guarantee: str = "measured",
        keywords: str | None = None,
        keyword_weight: float | None = None,
        fetch_k: int | None = None,
    ) -> Neighbors:
        """Other stores filter `fetch_k` hits. Here the filter comes first, so that is needless."""
        # A fault is named as the user wrote it.
        filter_of(filter)
        if keywords is not None:
            require_keywords(self.index)
        elif keyword_weight is not None:
            raise InputError("keyword_weight needs keywords, since an embedding has no words")
        hits = self.index.search(
            [embedding],
            k,
            recall=recall,
            guarantee=guarantee,
            where=None if filter is None else on_payloads(filter),
            keywords=keywords,
            keyword_weight=KEYWORD_WEIGHT if keyword_weight is None else keyword_weight,
            payloads=True,
        )[0]
        assert isinstance(hits, Neighbors)
        return hits


def _given(keywords: dict[str, Any], *harmless: str) -> str:
    """The names of those that have a value."""
    names = (name for name, value in keywords.items() if value is not None)
    return ", ".join(f"{name}=" for name in names if name not in harmless)


def _scored(hits: Neighbors) -> list[tuple[Document, float]]:
    scores = hits.distances if hits.scores is None else 1 - hits.scores
    return list(zip(_documents(hits), scores.tolist(), strict=True))


def _worded(query: str, options: dict[str, Any]) -> dict[str, Any]:
    """A weight alone makes the query's own words the keywords."""
    is_implied = options.get("keyword_weight") is not None and options.get("keywords") is None
    return options | {"keywords": query} if is_implied else options


def _documents(hits: Neighbors) -> list[Document]:
    both = zip(hits.keys.tolist(), hits.payloads or (), strict=True)
    return [document_of(key, payload) for key, payload in both]
