"""A LangChain vector store that keeps its documents in an index.

Examples:
    >>> from langchain_core.embeddings import DeterministicFakeEmbedding
    >>> store = NearhashVectorStore(None, DeterministicFakeEmbedding(size=8))
    >>> ids = store.add_texts(["one", "un"], [{"lang": "en"}, {"lang": "fr"}])
    >>> [it.page_content for it in store.similarity_search("one", filter={"lang": "fr"})]
    ['un']
"""

from .._common import extras as _extras

_extras.require("langchain_core", "langchain", "nearhash.langchain", distribution="langchain-core")

from ._store import NearhashVectorStore  # noqa: E402

__all__ = ["NearhashVectorStore"]
