"""What `merge` checks before the core takes another index's items."""

from __future__ import annotations

from .. import _core
from .._common import checks
from .._errors import InputError
from .connection import Opened

_CONFLICTS = {
    "error": _core.Conflict.REFUSE,
    "keep": _core.Conflict.KEEP,
    "replace": _core.Conflict.REPLACE,
}


def conflict_named(on_conflict: object) -> _core.Conflict:
    return _CONFLICTS[checks.one_of("on_conflict", on_conflict, _CONFLICTS)]


def require_alike(ours: Opened, theirs: Opened) -> None:
    for name in ("metric", "shingles", "dtype", "ignore_case"):
        field = "distance" if name == "metric" else name
        own, other = getattr(ours.settings, field), getattr(theirs.settings, field)
        if own != other:
            raise InputError(f"the other index has the {name} {other}, but this one {own}")
    if (counts := theirs.reader().counts()).live:
        ours.settings.require_method_for(is_sparse=counts.is_sparse)
