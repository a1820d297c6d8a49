"""The vector store inside a real `VectorStoreIndex`, beside LlamaIndex's own store."""

import zlib

import numpy as np
import pytest
from llama_index.core import Document, MockEmbedding, StorageContext, VectorStoreIndex
from llama_index.core.schema import IndexNode, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery

import nearhash
from nearhash import InputError
from nearhash.llama_index import NearhashVectorStore


class Hashed(MockEmbedding):
    def _get_text_embedding(self, text):
        return np.random.default_rng(zlib.crc32(text.encode())).standard_normal(8).tolist()

    _get_query_embedding = _get_text_embedding

    async def _aget_query_embedding(self, text):
        return self._get_text_embedding(text)


def documents():
    def metadata(n):
        extra = [{}, {"note": None}, {"note": ""}, {"note": "Big Sale"}][n % 4]
        return {"year": 2000 + n % 7, "tags": ["a", "b", "c"][n % 3 : n % 5], **extra}

    return [Document(id_=f"d{n}", text=f"passage code{n}", metadata=metadata(n)) for n in range(40)]


def index_of(store):
    context = StorageContext.from_defaults(vector_store=store)
    # The usual splitter would download its tokenizers.
    split = lambda documents: [  # noqa: E731
        TextNode(
            id_=f"n{it.id_}",
            text=it.text,
            metadata=it.metadata,
            relationships={"1": it.as_related_node_info()},
        )
        for it in documents
    ]
    return VectorStoreIndex(
        split(documents()), storage_context=context, embed_model=Hashed(8), transformations=[None]
    )


@pytest.fixture
def index(path):
    with (store := NearhashVectorStore(path)).client:
        yield index_of(store)


def found(index, text="q", **options):
    return index.as_retriever(**{"similarity_top_k": 40, **options}).retrieve(text)


def filters(*tests, condition="and"):
    parts = [MetadataFilter(key=key, operator=operator, value=it) for key, operator, it in tests]
    return MetadataFilters(filters=parts, condition=condition)


def test_every_filter_agrees_with_the_store_in_memory(index):
    peer, year, tags = index_of(None), ("year", ">", 2003), ("tags", "contains", "b")
    tests = [("year", it, 2003) for it in ("==", "!=", ">", ">=", "<", "<=")]
    tests += [("year", it, [2001, 2002]) for it in ("in", "nin")]
    tests += [("tags", it, ["a", "c"]) for it in ("any", "all")]
    tests += [("note", it, "Sale") for it in ("text_match", "contains", "!=")]
    tests += [("note", "text_match_insensitive", "g sALE"), tags]
    tests += [(it, "is_empty", None) for it in ("note", "tags")]
    joined = [filters(year, tags, condition=it) for it in ("and", "or", "not")]
    for chosen in [None, filters(condition="or"), *map(filters, tests), *joined]:
        ours, theirs = found(index, filters=chosen), found(peer, filters=chosen)
        assert [it.node for it in ours] == [it.node for it in theirs] != []
        assert [it.score for it in ours] == pytest.approx([it.score for it in theirs], abs=1e-6)
    nested = MetadataFilters(filters=[joined[2], filters(("doc_id", "in", ["d0", "d4"]))])
    assert [it.node_id for it in found(index, filters=nested)] == ["nd0"]
    assert {it.node_id for it in found(index, doc_ids=["d1", "d2"])} == {"nd1", "nd2"}
    diverse = {"vector_store_query_mode": "mmr", "similarity_top_k": 10}
    ours, theirs = ([it.node_id for it in found(own, **diverse)] for own in (index, peer))
    assert ours == theirs != [it.node_id for it in found(index, similarity_top_k=10)]


async def test_alpha_leads_from_keywords_to_embeddings(index):
    def best(**options):
        return [it.node_id for it in found(index, "code17", similarity_top_k=3, **options)]

    assert "nd17" not in best()
    assert best(vector_store_query_mode="text_search") == ["nd17"]
    assert best(vector_store_query_mode="hybrid", alpha=0)[0] == "nd17"
    assert best(vector_store_query_mode="hybrid", alpha=1) == best()
    assert len(best(vector_store_query_mode="hybrid", hybrid_top_k=5)) == 5
    retriever = index.as_retriever(
        vector_store_query_mode="hybrid", filters=filters(("year", "==", 2003))
    )
    assert "nd17" in [it.node_id for it in await retriever.aretrieve("code17")]


def test_nodes_are_deleted_and_outlive_the_store(index, path):
    index.delete_ref_doc("d0")
    index.delete_nodes(["nd1", "absent"])
    (store := index.vector_store).delete_nodes(["nd2", "nd3"], filters(("year", "==", 2002)))
    store.delete_nodes([], filters(("year", ">", 0)))
    store.delete_nodes(filters=filters(("year", "==", 2006), ("note", "is_empty", None)))
    with pytest.raises(InputError, match="clear"):
        store.delete_nodes()
    with (again := NearhashVectorStore(path, readonly=True)).client:
        left = {it.node_id for it in found(VectorStoreIndex.from_vector_store(again, Hashed(8)))}
        assert left == {f"nd{n}" for n in range(3, 40)} - {"nd6", "nd13", "nd20", "nd34"}
        (node,) = again.get_nodes(["nd0", "nd3"])
        assert (node.ref_doc_id, node.text, len(node.embedding)) == ("d3", "passage code3", 8)
    store.clear()
    assert found(index) == []


def test_other_nodes_and_other_programs_payloads(path):
    with nearhash.create(path, "l2") as plain:
        plain.add([0, 1], "k", payloads={"text": "plain"})
    with (store := NearhashVectorStore(path)).client:
        store.add([IndexNode(id_="i", text="pointer", index_id="x", embedding=[3, 1])])
        result = store.query(VectorStoreQuery([0, 1], 2))
        assert (result.nodes[0].text, result.nodes[1].index_id) == ("plain", "x")
        assert result.similarities == [1, 0.25]
        with pytest.raises(InputError, match="has no embedding"):
            store.add([TextNode(text="a")])
        with pytest.raises(InputError, match="keywords=True"):
            store.query(VectorStoreQuery([0, 1], query_str="plain", mode="hybrid"))
        with pytest.raises(InputError, match="the mode must be one of"):
            store.query(VectorStoreQuery([0, 1], mode="svm"))
    with (store := NearhashVectorStore(path, keywords=True)).client:
        assert store.query(VectorStoreQuery(query_str="plain", mode="sparse")).ids == ["k"]
