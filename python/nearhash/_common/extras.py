"""Optional dependencies."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str, distribution: str = "") -> Any:
    """Import `module`, or say which extra brings it. `distribution` is its name for pip."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = distribution or module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, "
            f"or install nearhash with its extra [{extra}]"
        ) from error
