"""The paths under which public things are pickled and shown."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

_Named = TypeVar("_Named", bound=Callable[..., Any])


def public(definition: _Named) -> _Named:
    """Names a class or a function after the public package that it is in, so that its pickles
    outlive a move of its private module."""
    definition.__module__ = definition.__module__.partition("._")[0]
    return definition
