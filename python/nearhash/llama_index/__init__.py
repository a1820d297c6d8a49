"""A LlamaIndex vector store that keeps its nodes in an index.

Examples:
    >>> from llama_index.core import MockEmbedding, VectorStoreIndex
    >>> from llama_index.core.schema import TextNode
    >>> store = NearhashVectorStore(None)
    >>> index = VectorStoreIndex.from_vector_store(store, MockEmbedding(embed_dim=8))
    >>> index.insert_nodes([TextNode(text="The disk is full"), TextNode(text="Error 0x80070057")])
    >>> retriever = index.as_retriever(vector_store_query_mode="hybrid", similarity_top_k=1)
    >>> [it.text for it in retriever.retrieve("what is 0x80070057?")]
    ['Error 0x80070057']
"""

from .._common import extras as _extras

_extras.require(
    "llama_index.core", "llama-index", "nearhash.llama_index", distribution="llama-index-core"
)

from ._store import NearhashVectorStore  # noqa: E402

__all__ = ["NearhashVectorStore"]
