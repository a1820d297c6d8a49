"""Imports that wait until they are needed, so that `import nearhash` is quick."""

from __future__ import annotations

import importlib
import os
import sys
import threading
from collections.abc import Callable

#: Held around such an import. A child that was forked half-way through one would wait for it for
#: ever, so a fork takes this too.
IMPORTING = threading.RLock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=IMPORTING.acquire,
        after_in_parent=IMPORTING.release,
        after_in_child=IMPORTING.release,
    )


def attributes(
    package: str, homes: dict[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package. `homes` has the submodule that defines each
    name, or is itself so named. A name that is not in `__all__` is there for pickles."""

    def get(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with IMPORTING:
            module = importlib.import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return get, lambda: sorted({*vars(sys.modules[package]), *sys.modules[package].__all__})
