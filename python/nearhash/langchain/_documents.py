"""Documents as payloads, and filters that read the same metadata as those documents show.

The store writes a `text` and its `metadata`. Other programs put fields beside the text, and those
count as metadata too, unless `metadata` has a field of the same name.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from langchain_core.documents import Document

from .._common import checks
from .._errors import InputError
from .._index.selection import Where
from .._inputs.payloads import with_nulls

_NESTED = "metadata."
#: Passes the payloads that have a text.
IS_DOCUMENT: Where = {"text": {"$gte": ""}}


def payload_of(text: str, metadata: Any) -> dict[str, Any]:
    if metadata and not isinstance(metadata, Mapping):
        raise checks.refuse("each of metadatas", "a dictionary", metadata)
    return {"text": text, "metadata": with_nulls(dict(metadata or {}))}


def document_of(key: int | str, payload: Any) -> Document:
    if not isinstance(payload, dict) or not isinstance(payload.get("text"), str):
        raise InputError(f"the item {key!r} is no document: its payload has no 'text'")
    if not isinstance(nested := payload.get("metadata") or {}, dict):
        raise InputError(f"the item {key!r} is no document: its 'metadata' is no dictionary")
    beside = {name: it for name, it in payload.items() if _may_lie_beside(name)}
    # A flattened table has such names, and a filter takes them first.
    dotted = {name[len(_NESTED) :]: it for name, it in payload.items() if name.startswith(_NESTED)}
    return Document(id=str(key), page_content=payload["text"], metadata=beside | nested | dotted)


def on_payloads(where: Where) -> Where:
    """From a sound filter on metadata."""
    parts: list[Where] = []
    for name, value in where.items():
        if name in ("$and", "$or"):
            parts.append({name: list(map(on_payloads, value))})
        elif name == "$not":
            parts.append({name: on_payloads(value)})
        else:
            parts.append(_on_field(name, value))
    return parts[0] if len(parts) == 1 else {"$and": parts}


def _on_field(name: str, tests: object) -> Where:
    nested = {_NESTED + name: tests}
    if not _may_lie_beside(name):
        return nested
    paths = dict.fromkeys([name, name.partition(".")[0]])
    is_beside = {name: {"$exists": True}} | {_NESTED + it: {"$exists": False} for it in paths}
    return {"$or": [{"$and": [is_beside, {name: tests}]}, {"$not": is_beside, **nested}]}


def _may_lie_beside(name: str) -> bool:
    return name not in ("text", "metadata") and not name.startswith(_NESTED)
