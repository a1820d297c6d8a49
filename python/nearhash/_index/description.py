"""What an index says of itself."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from .._common import lazy
from .._inputs.settings import EDIT_SETTINGS
from .connection import Opened

if TYPE_CHECKING:
    from pathlib import Path

    from ..plan import Plan


def plan_of(opened: Opened) -> Plan:
    """The plan in force. Before the first, that is the user's own or a scan."""
    with lazy.IMPORTING:
        from ..plan import _stored

    first = opened.settings.plan or {"method": "scan"}
    return _stored.loads(opened.reader().plan() or json.dumps(first))


def info_of(opened: Opened, path: Path) -> dict[str, Any]:
    # In a transaction, asking for the plan does the upkeep that the counts are to show.
    settings, reader, method = opened.settings, opened.reader(), plan_of(opened).method
    counts = reader.counts()
    has_graph = json.loads(reader.plan() or "{}").get("graph_lines")
    return {
        "path": str(path),
        "format": counts.format,
        "metric": settings.metric,
        "dim": None if settings.metric == "tlsh" else counts.dim,
        **({} if settings.dtype in (None, "float32") else {"dtype": settings.dtype}),
        **({"sparse": True} if counts.is_sparse else {}),
        "p": settings.p,
        "radius": settings.radius,
        "recall": settings.recall,
        "shingles": settings.shingles and repr(settings.shingles),
        **{name: it for name in EDIT_SETTINGS if (it := getattr(settings, name)) is not None},
        "seed": settings.seed,
        "method": method,
        **({"graph": True} if has_graph else {}),
        **dict(zip(("keywords", "language"), reader.keywords() or (), strict=False)),
        "key_type": counts.key_kind,
        "items": counts.live,
        "removed": counts.removed,
        "tail": counts.tail,
        "bucket_bytes": counts.bucket_bytes,
        "file_bytes": reader.file_bytes(),
    }
