"""What the vector stores of LangChain and of LlamaIndex share. Both keep a passage under `text`."""

from __future__ import annotations

import contextlib
import os
from typing import Any

from . import _index
from ._common import checks
from ._errors import InputError
from ._index import Index
from ._index.index import connection_of, settings_of

_METRICS = ("cosine", "dot", "l2", "l1", "linf", "lp")


def open_store(
    path: str | os.PathLike[str] | None,
    *,
    metric: str | None,
    readonly: bool,
    keywords: bool | None,
    language: str | None,
    **options: Any,
) -> Index:
    """A new index gets keywords unless told not to, and one that exists only if told to."""
    if language is not None and keywords is False:
        raise InputError("language is that of the keywords, but keywords is False")
    if path is not None and readonly:
        return _index.open(path, readonly=True, **options)
    is_new, known = True, None
    if path is not None:
        with contextlib.suppress(FileNotFoundError), _index.open(path) as existing:
            is_new, known = False, connection_of(existing).reader().keywords()
            if metric is None:
                metric = settings_of(existing).metric
                options.setdefault("p", settings_of(existing).p)
    metric = checks.one_of("metric", metric or "cosine", _METRICS)
    index = _index.create(path, metric, exist_ok=True, **options)
    is_wanted = is_new if keywords is None else keywords
    if language is not None or (is_wanted and known is None):
        index.index_keywords(known[0] if known else "text", language=language)
    return index


def require_keywords(index: Index) -> None:
    if connection_of(index).reader().keywords() is None:
        raise InputError("the store has no keywords; open it once with keywords=True")
