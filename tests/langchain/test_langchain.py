"""The vector store, under LangChain's own suite and beside its in-memory store."""

import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.vectorstores import InMemoryVectorStore
from langchain_tests.integration_tests import VectorStoreIntegrationTests

import nearhash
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


async def test_a_weight_makes_a_search_hybrid(store):
    def texts(documents):
        return [it.page_content for it in documents]

    assert "passage 17" not in texts(plain := store.similarity_search("17"))
    assert store.similarity_search("17", keyword_weight=0) == plain
    retriever = store.as_retriever(search_kwargs={"keyword_weight": 0.6})
    assert (
        texts(await retriever.ainvoke("17"))[0] == texts(retriever.invoke("17"))[0] == "passage 17"
    )
    assert "passage 17" not in texts(store.similarity_search("17", keywords="17", filter=RECENT))
    assert "passage 17" in texts(
        store.max_marginal_relevance_search("17", 2, 2, keyword_weight=0.6)
    )
    (_, best), (_, second) = store.similarity_search_with_relevance_scores(
        "17", 2, keyword_weight=1
    )
    assert (best, second) == (1, 0)
    bare = NearhashVectorStore(None, EMBEDDING, keywords=False)
    with bare.index, pytest.raises(InputError, match="keywords=True"):
        bare.similarity_search("17", keyword_weight=0.5)


def test_what_loaders_and_other_programs_give(path):
    with nearhash.create(path, "dot") as index:
        index.add(EMBEDDING.embed_documents(["a"]), payloads=[{"text": "a"}])
    with (store := NearhashVectorStore(path, EMBEDDING)).index:
        metadata = {"source": path, "page": float("nan"), "sizes": [float("nan")]}
        assert store.add_texts(["b"], [metadata]) + store.add_texts(["c"], ids=[7]) == ["1", "7"]
        (first, _) = store.get_by_ids([1, "7"])
        assert first.metadata == {"source": str(path), "page": None, "sizes": [None]}
        assert (
            len(store.max_marginal_relevance_search("a", 2, filter={"page": None}, fetch_k=9)) == 1
        )
        scores = [it for _, it in store.similarity_search_with_relevance_scores("a", fetch_k=9)]
        assert 1 > scores[0] > scores[1] > scores[2] > 0
        with pytest.raises(InputError, match="texts must be a list"):
            store.add_texts("pears")
        assert len(store.get_by_ids(["absent", "0"])) == 1
        store.delete(["7", "absent"])
        assert len(store.index) == 2


async def test_embeddings_that_are_only_asynchronous():
    class Remote(DeterministicFakeEmbedding):
        def embed_documents(self, texts):
            raise NotImplementedError

        embed_query = embed_documents

        async def aembed_documents(self, texts):
            return EMBEDDING.embed_documents(texts)

        async def aembed_query(self, text):
            return EMBEDDING.embed_query(text)

    with (store := await NearhashVectorStore.afrom_texts(["a", "b"], Remote(size=16))).index:
        await store.aadd_documents([Document("c")])
        for kind in ("similarity", "mmr", "similarity_score_threshold"):
            options = {"score_threshold": 0.9} if "threshold" in kind else {}
            assert (await store.asearch("c", kind, **options))[0].page_content == "c"
