"""One whole array in NumPy's format."""

from __future__ import annotations

import os
import tokenize
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .disk import replacing

#: What NumPy raises for a header that it cannot read.
BAD_HEADER = (ArithmeticError, SyntaxError, TypeError, ValueError, tokenize.TokenError)


def write_array(path: Path, array: NDArray[Any]) -> None:
    try:
        with replacing(path) as file:
            np.save(file, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None


def map_array(path: str | os.PathLike[str]) -> NDArray[Any]:
    """It reads only the header, and never a pickle."""
    array: NDArray[Any] = np.lib.format.open_memmap(path, mode="r")
    return array
