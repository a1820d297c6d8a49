"""The vector store, under LangChain's own suite and beside its in-memory store."""

import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.vectorstores import InMemoryVectorStore
from langchain_tests.integration_tests import VectorStoreIntegrationTests

from nearhash import InputError, StorageError
from nearhash.langchain import NearhashVectorStore

EMBEDDING = DeterministicFakeEmbedding(size=16)
TEXTS = [f"passage {number}" for number in range(60)]
METADATA = [{"year": 2000 + number % 7, "text": "a field"} for number in range(60)]
RECENT = {"$or": [{"year": {"$gte": 2005}}, {"$not": {"text": "a field"}}]}


class TestStandardSuite(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, path):
        store = NearhashVectorStore(path, self.get_embeddings())
        with store.index:
            yield store


@pytest.fixture
def store(path):
    store = NearhashVectorStore.from_texts(TEXTS, EMBEDDING, METADATA, ids=TEXTS, path=path)
    with store.index:
        yield store


def test_filters_scores_and_diversity_agree_with_the_in_memory_store(store):
    peer = InMemoryVectorStore.from_texts(TEXTS, EMBEDDING, METADATA, ids=TEXTS)
    theirs = {"filter": lambda document: document.metadata["year"] >= 2005}
    documents, similarities = zip(*peer.similarity_search_with_score("q", 5, **theirs), strict=True)
    assert store.similarity_search_with_score("q", 5, filter=RECENT) == [
        (it, pytest.approx(1 - similarity, abs=1e-6))
        for it, similarity in zip(documents, similarities, strict=True)
    ]
    relevant = store.similarity_search_with_relevance_scores("q", 2, filter=RECENT)
    assert [score for _, score in relevant] == pytest.approx(similarities[:2], abs=1e-6)
    options = {"k": 4, "fetch_k": 12, "lambda_mult": 0.2}
    retriever = store.as_retriever(search_type="mmr", search_kwargs={**options, "filter": RECENT})
    diverse = peer.max_marginal_relevance_search("q", **options, **theirs)
    assert retriever.invoke("q") == diverse != list(documents[:4])


def test_documents_are_deleted_by_filter_and_outlive_the_store(store, path):
    store.delete(filter=RECENT)
    with pytest.raises(InputError, match=r"where\['year'\]\['\$near'\]"):
        store.delete(filter={"year": {"$near": 1}})
    with pytest.raises(InputError, match="either ids or filter"):
        store.delete()
    again = NearhashVectorStore(path, EMBEDDING, readonly=True)
    with again.index:
        years = {it.metadata["year"] for it in again.similarity_search("q", 60)}
        assert years == set(range(2000, 2005))
        with pytest.raises(StorageError):
            again.add_texts(["more"])


def test_a_store_keeps_its_metric(path):
    NearhashVectorStore(path, EMBEDDING, metric="l2", dtype="float16").index.close()
    with NearhashVectorStore(path, EMBEDDING).index as index:
        assert index.info()["metric"] == "l2"
