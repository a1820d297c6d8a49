"""Nodes as payloads, and LlamaIndex's filters as ours."""

from __future__ import annotations

import json
from typing import Any

from llama_index.core.schema import BaseNode, MetadataMode, TextNode
from llama_index.core.vector_stores.types import MetadataFilter, MetadataFilters
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict

from .. import _core
from .._errors import InputError
from .._index.selection import filter_of
from .._inputs.payloads import with_nulls

#: The field that names a node's document,
DOCUMENT = "ref_doc_id"
#: and what other stores let filters call it.
_DOCUMENT_NAMES = (DOCUMENT, "doc_id", "document_id")
_OPERATORS = {
    "==": "$eq",
    "!=": "$ne",
    ">": "$gt",
    ">=": "$gte",
    "<": "$lt",
    "<=": "$lte",
    "text_match": "$substring",
}
_ON_LISTS = {"in": "$in", "nin": "$nin", "any": "$contains_any"}


def payload_of(node: BaseNode) -> dict[str, Any]:
    """The text and the metadata are fields of their own, and the rest of the node is one text."""
    is_text = isinstance(node, TextNode)
    record = node_to_metadata_dict(node, remove_text=is_text)
    rest = json.loads(record["_node_content"])
    return {
        "text": node.get_content(MetadataMode.NONE),
        "metadata": with_nulls(rest.pop("metadata", {})),
        DOCUMENT: node.ref_doc_id,
        "_node_type": record["_node_type"],
        "_node_content": json.dumps(rest),
    }


def node_of(key: int | str, payload: Any) -> BaseNode:
    """Another program's payload needs only a `text`."""
    if not isinstance(payload, dict) or not isinstance(payload.get("text"), str):
        raise InputError(f"the item {key!r} is no node: its payload has no 'text'")
    node = metadata_dict_to_node(payload) if "_node_content" in payload else TextNode(id_=str(key))
    if isinstance(node, TextNode):
        node.set_content(payload["text"])
    node.metadata = payload.get("metadata") or {}
    return node


def where_of(filters: MetadataFilters | MetadataFilter) -> Any:
    """As in LlamaIndex's own store, a list of no filters passes everything."""
    if isinstance(filters, MetadataFilter):
        nested = _test(field := f"metadata.{filters.key}", filters)
        if filters.key not in _DOCUMENT_NAMES:
            return nested
        own = {"$and": [{field: {"$exists": True}}, nested]}
        return {"$or": [own, {"$and": [{field: {"$exists": False}}, _test(DOCUMENT, filters)]}]}
    parts, condition = list(map(where_of, filters.filters)), filters.condition or "and"
    if condition == "and" or not parts:
        return {"$and": parts}
    return {"$or": parts} if condition == "or" else {"$not": {"$or": parts}}


def _test(field: str, test: MetadataFilter) -> Any:
    """One that suits fields of several types is encoded here, and so gives no warning."""
    operator, value = test.operator.value, test.value
    values = value if isinstance(value, list) else [value]
    match operator:
        case _ if operator in _OPERATORS:
            return {field: {_OPERATORS[operator]: value}}
        case _ if operator in _ON_LISTS:
            return {field: {_ON_LISTS[operator]: values}}
        case "all":
            return {
                "$and": [{field: {"$exists": True}}, *({field: {"$contains": it}} for it in values)]
            }
        case "contains" if isinstance(value, str):
            return filter_of({"$or": [{field: {it: value}} for it in ("$contains", "$substring")]})
        case "contains":
            return {field: {"$contains": value}}
        case "is_empty":
            return filter_of(
                {"$or": [{field: {"$exists": False}}, {field: {"$in": [None, "", []]}}]}
            )
        case "text_match_insensitive" if isinstance(value, str):
            return _core.Filter.substring(field, value, ignores_case=True)
    raise InputError(f"the filter on {test.key!r} cannot use {operator!r} with {value!r}")
