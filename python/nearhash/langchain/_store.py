"""The vector store."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from .. import _index
from .._common import checks
from .._errors import InputError, warn
from .._index import Index, Neighbors
from .._index.index import settings_of
from .._index.queries import Where, filter_of
from .._inputs.dataframes import is_missing
from .._naming import public
from ._documents import IS_DOCUMENT, document_of, on_payloads, payload_of

_METRICS = ("cosine", "dot", "l2", "l1", "linf", "lp")


@public
class NearhashVectorStore(VectorStore):  # type: ignore[misc]
    """Documents and their embeddings, on disk. A write is durable when it returns.

    Searches take a `filter` on the metadata, written like `where` in `Index.search`, and a `recall`
    and a `guarantee`. A score is a distance, so a smaller one is better.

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
        **options: Any,
    ) -> None:
        """Open the store in the directory `path`, or make it. `None` makes a temporary one.

        Args:
            metric: That of the existing store, or else `"cosine"`, unless given.
            **options: Those of `nearhash.create`, such as `recall` and `dtype`.
        """
        self._embedding = embedding
        if path is not None and readonly:
            self.index: Index = _index.open(path, readonly=True, **options)
        else:
            if metric is None and path is not None:
                with contextlib.suppress(FileNotFoundError), _index.open(path) as existing:
                    metric = settings_of(existing).metric
                    options.setdefault("p", settings_of(existing).p)
            metric = checks.one_of("metric", metric or "cosine", _METRICS)
            self.index = _index.create(path, metric, exist_ok=True, **options)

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

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **others: Any,
    ) -> list[str]:
        """Embed and store the texts, and return their ids. An id that exists is replaced."""
        # LangChain's indexing gives every store a `batch_size`, and its retrievers pass on more.
        if ignored := _given(others, "batch_size"):
            warn(f"the store has no use for {ignored}; it takes only metadatas and ids")
        texts = list(texts)
        for name, given in (("metadatas", metadatas), ("ids", ids)):
            if given and isinstance(given, str | bytes | Mapping | Set):
                raise checks.refuse(name, "a list with an entry for each text", given)
            if given and len(given) != len(texts):
                raise InputError(f"{name} has {len(given)} entries for {len(texts)} texts")
        keys = [str(uuid.uuid4() if is_missing(it) else it) for it in ids or [None] * len(texts)]
        both = zip(texts, metadatas or [{}] * len(texts), strict=True)
        payloads = [payload_of(text, metadata) for text, metadata in both]
        if texts:
            self.index.add(self._embedding.embed_documents(texts), keys, payloads=payloads)
        return keys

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
        self.index.remove(ids, where=where)
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """Those of the documents that exist."""
        documents = []
        for key in ids:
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
        hits = self._search(self._embedding.embed_query(query), k, **options)
        return list(zip(_documents(hits), hits.distances.tolist(), strict=True))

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
            vector, k, fetch_k, lambda_mult, **options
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
        documents, vectors = [], []
        for document in self.similarity_search_by_vector(embedding, max(k, fetch_k), **options):
            # Another process may have removed it just now.
            with contextlib.suppress(KeyError):
                vectors.append(self.index.get(document.id))
                documents.append(document)
        chosen = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        return [documents[position] for position in chosen]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """From a distance to a number between 0 and 1."""
        if (metric := settings_of(self.index).metric) in ("cosine", "dot"):
            return lambda distance: min(max((metric == "cosine") - distance, 0.0), 1.0)
        return lambda distance: 1 / (1 + distance)

    def _search(
        self,
        embedding: list[float],
        k: int,
        *,
        filter: Where | None = None,
        recall: float | None = None,
        guarantee: str = "measured",
    ) -> Neighbors:
        # A fault is named as the user wrote it.
        filter_of(filter)
        hits = self.index.search(
            [embedding],
            k,
            recall=recall,
            guarantee=guarantee,
            where=None if filter is None else on_payloads(filter),
            payloads=True,
        )[0]
        assert isinstance(hits, Neighbors)
        return hits


def _given(keywords: dict[str, Any], *harmless: str) -> str:
    """The names of those that have a value."""
    names = (name for name, value in keywords.items() if value is not None)
    return ", ".join(f"{name}=" for name in names if name not in harmless)


def _documents(hits: Neighbors) -> list[Document]:
    both = zip(hits.keys.tolist(), hits.payloads or (), strict=True)
    return [document_of(key, payload) for key, payload in both]
