"""The paths under which public things are pickled and shown."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

_Named = TypeVar("_Named", bound=Callable[..., Any])


class _PackageName(str):
    """The name of a public package, which `sys.modules` takes for that of a private module in it.

    Python has one attribute, `__module__`, both for what a pickle names and for where `inspect`
    seeks a class's source. Pickles and reprs use its text, and `inspect` looks it up.
    """

    _module: str

    def __new__(cls, module: str) -> _PackageName:
        name = super().__new__(cls, module.partition("._")[0])
        name._module = module
        return name

    def __hash__(self) -> int:
        return hash(self._module)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self._module)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def public(definition: _Named) -> _Named:
    """Names a class or a function after the public package that it is in, so that its pickles
    outlive a move of its private module."""
    name, line = _PackageName(definition.__module__), vars(definition).get("__firstlineno__")
    # A function knows its own file.
    definition.__module__ = name if isinstance(definition, type) else str(name)
    if line is not None:
        # From Python 3.13 on, `inspect` needs this, and setting the module deletes it.
        definition.__firstlineno__ = line  # type: ignore[attr-defined]
    return definition
