"""The vector store, under LangChain's own suite and beside its in-memory store."""

import pytest
from langchain_core.documents import Document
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


#: As this store and other programs write them, each with the metadata that it stands for.
LAYOUTS = {
    "nested": ({"metadata": {"team": "red", "by": {"n": 1}}}, {"team": "red", "by": {"n": 1}}),
    "flat": ({"team": "red", "by": {"n": 2}}, {"team": "red", "by": {"n": 2}}),
    "other": ({"team": "blue", "metadata": None}, {"team": "blue"}),
    "both": ({"team": "red", "metadata": {"year": 1}}, {"team": "red", "year": 1}),
    "hidden": (
        {"team": "red", "by": {"n": 1}, "metadata": {"team": 0, "by": 0}},
        {"team": 0, "by": 0},
    ),
    "dotted": ({"metadata.team": "red"}, {"team": "red"}),
    "bare": ({}, {}),
}


@pytest.mark.parametrize(
    ("where", "passing"),
    [
        ({"team": "red"}, "nested flat both dotted"),
        ({"team": {"$ne": "red"}}, "other hidden bare"),
        ({"$not": {"team": {"$exists": True}}}, "bare"),
        ({"$or": [{"by.n": {"$gte": 1}}, {"team": "red", "year": 1}]}, "nested flat both"),
        ({"text": {"$exists": True}}, ""),
    ],
)
def test_a_filter_reads_the_metadata_that_documents_show(where, passing):
    store = NearhashVectorStore(None, EMBEDDING)
    with store.index as index:
        payloads = [{"text": key, **fields} for key, (fields, _) in LAYOUTS.items()]
        index.add(EMBEDDING.embed_documents(list(LAYOUTS)), list(LAYOUTS), payloads=payloads)
        shown = [it.metadata for it in store.get_by_ids(list(LAYOUTS))]
        assert shown == [metadata for _, metadata in LAYOUTS.values()]
        assert {it.id for it in store.similarity_search("q", 9, filter=where)} == {*passing.split()}
        index.add(EMBEDDING.embed_query("q"), "no document")
        store.delete(filter=where)
        assert set(index) == {"no document", *LAYOUTS} - {*passing.split()}


async def test_delete_refuses_what_it_would_pass_over(store):
    for arguments, message in [
        ({"ids": TEXTS, "namespace": "drafts"}, "not namespace="),
        ({"filter": RECENT, "dry_run": True}, "not dry_run="),
        ({"filter": {}}, "tests no field"),
        ({"filter": {"$or": [{"year": 2001}, {}]}}, "an empty part"),
    ]:
        with pytest.raises(InputError, match=message):
            store.delete(**arguments)
        with pytest.raises(InputError, match=message):
            await store.adelete(**arguments)
    store.delete([], namespace=None)
    assert len(store.index) == 60
    with pytest.warns(UserWarning, match="no payload can fail"):
        store.delete(filter={"year": {"$nin": []}})


def test_adding_loses_no_argument_without_a_word(store):
    for arguments in ({"ids": "ab"}, {"ids": {"a", "b"}}, {"metadatas": {"a": 1, "b": 2}}):
        with pytest.raises(InputError, match="an entry for each text"):
            store.add_texts(["one", "two"], **arguments)
    with pytest.raises(InputError, match="must be a dictionary"):
        store.add_texts(["one"], ["a source"])
    with pytest.warns(UserWarning, match="no use for metadata="):
        store.add_texts(["one"], metadata=[{"a": 1}])
    with pytest.warns(UserWarning, match="no use for keys="):
        store.add_documents([Document("two")], keys=["a"])
    for text in ("three", "four"):
        store.add_documents([Document(text)], ids=[float("nan")], batch_size=10)
    assert len(store.index) == 64
