"""Space-filling curves, for sorting points so that near ones tend to lie together.

Points that are near on a curve are near in space, above all on Hilbert's. The converse holds only
on average: no order of two or more dimensions keeps all neighbours together.

>>> curve = Hilbert(dim=2, bits=2)
>>> curve.decode(range(5)).tolist()
[[0, 0], [1, 0], [1, 1], [0, 1], [0, 2]]
>>> ZOrder(dim=2, bits=2).encode([3, 1])
7
"""

from __future__ import annotations

import operator
import reprlib
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._common import checks
from ._errors import InputError, RowError

__all__ = ["Hilbert", "ZOrder"]


class _Curve:
    _is_hilbert: ClassVar[bool]

    def __init__(
        self,
        dim: int,
        bits: int | None = None,
        *,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        """A curve through a grid of 2^`bits` cells along each of `dim` axes.

        Args:
            bits: Up to 32. By default, the most with which a key fits 64 bits, and at least 1.
            bounds: The least and the greatest corner of a box of real points, each a number or
                `dim` of them. Without it, points are integers from 0 to 2^`bits` − 1.
        """
        self.dim = checks.integer("dim", dim, 1, checks.MAX_DIM)
        default = min(32, max(1, 64 // self.dim))
        self.bits = default if bits is None else checks.integer("bits", bits, 1, 32)
        self._box = None if bounds is None else _box(bounds, self.dim)
        self._words = -(-self.dim * self.bits // 64)

    def __repr__(self) -> str:
        bounds = "" if self._box is None else f", bounds={reprlib.repr(self._box.tolist())}"
        return f"{type(self).__name__}(dim={self.dim}, bits={self.bits}{bounds})"

    def encode(self, points: ArrayLike) -> Any:
        """The position on the curve of one point, as an `int`, or of each row of a batch.

        A batch gives `uint64`, or for keys of more than 64 bits an array of Python's `int`.
        """
        words, single = self._keys(points)
        if self._words == 1:
            keys = words[:, 0]
        else:
            keys = np.array(
                [int.from_bytes(key, "big") for key in _strings(words, "V").tolist()], object
            )
        return int(keys[0]) if single else keys

    def argsort(self, points: ArrayLike) -> NDArray[np.intp]:
        """The order of the rows of `points` along the curve. Those of one cell keep theirs."""
        words, _ = self._keys(points)
        return np.argsort(words[:, 0] if self._words == 1 else _strings(words, "S"), kind="stable")

    def decode(self, keys: Any) -> NDArray[Any]:
        """The point of one key, or of each in a sequence. With `bounds`, its cell's centre."""
        single = isinstance(keys, int | np.integer)
        words = self._parsed([keys] if single else keys)
        cells = self._in_core().decode(words, checks.threads(None)).reshape(-1, self.dim)
        if self._box is None:
            points: NDArray[Any] = cells.astype(np.int64)
        else:
            points = self._box[0] + (cells + 0.5) / 2**self.bits * (self._box[1] - self._box[0])
        return points.reshape(self.dim) if single else points

    def _in_core(self) -> _core.Curve:
        return _core.Curve(is_hilbert=self._is_hilbert, dim=self.dim, bits=self.bits)

    def _keys(self, points: ArrayLike) -> tuple[NDArray[np.uint64], bool]:
        """The words of each key, the highest first, and whether there was only one point."""
        try:
            array = np.asarray(points)
        except ValueError:
            raise InputError("the rows of points differ in length") from None
        array = array.reshape(0, self.dim) if array.shape == (0,) else array
        if (
            array.dtype.kind not in "biuf"
            or array.ndim not in (1, 2)
            or array.shape[-1] != self.dim
        ):
            raise InputError(
                f"points must be numbers of shape ({self.dim},) or (n, {self.dim}), "
                f"not {array.dtype} of shape {array.shape}"
            )
        cells = self._cells(array.reshape(-1, self.dim)).astype(np.uint32, order="C")
        keys = self._in_core().encode(cells.ravel(), checks.threads(None))
        return keys.reshape(-1, self._words), array.ndim == 1

    def _cells(self, points: NDArray[Any]) -> NDArray[Any]:
        side, exact = 2**self.bits, points.astype(np.float64)
        if self._box is None:
            is_valid = (exact >= 0) & (exact < side) & (exact == np.floor(exact))
            _require(is_valid, points, f"an integer from 0 to {side - 1}; real points need bounds=")
            return points
        low, high = self._box
        _require((exact >= low) & (exact <= high), points, "within the bounds")
        shares = (exact - low) / np.where(high > low, high - low, 1)
        return np.asarray(np.minimum(shares * side, side - 1))

    def _parsed(self, keys: Any) -> NDArray[np.uint64]:
        bits = self.dim * self.bits
        is_plain = isinstance(keys, np.ndarray) and keys.dtype.kind in "iu" and keys.ndim == 1
        if (
            is_plain
            and bits <= 64
            and keys.min(initial=0) >= 0
            and int(keys.max(initial=0)) >> bits == 0
        ):
            return np.array(keys, np.uint64)
        try:
            numbers = [operator.index(key) for key in keys]
        except TypeError:
            raise checks.refuse("keys", "an integer or a sequence of them", keys) from None
        for row, number in enumerate(numbers):
            if number >> bits:
                raise RowError(row, f"is a key that is negative or has more than {bits} bits")
        joined = b"".join(number.to_bytes(8 * self._words, "big") for number in numbers)
        return np.frombuffer(joined, ">u8").astype(np.uint64)


class ZOrder(_Curve):
    """Morton's order. A key interleaves the bits of the coordinates, the first one's lowest."""

    _is_hilbert = False


class Hilbert(_Curve):
    """Hilbert's curve. The cells of consecutive keys share a face."""

    _is_hilbert = True


def _box(bounds: Any, dim: int) -> NDArray[np.float64]:
    try:
        low, high = (np.broadcast_to(np.asarray(corner, float), dim) for corner in bounds)
    except (OverflowError, TypeError, ValueError):
        raise checks.refuse("bounds", f"two corners of 1 or {dim} numbers", bounds) from None
    with np.errstate(all="ignore"):
        if not (np.isfinite(high - low) & (low <= high)).all():
            raise checks.refuse("bounds", "finite, with the least corner first", bounds)
    return np.array([low, high])


def _strings(words: NDArray[np.uint64], kind: str) -> NDArray[Any]:
    """Each row as one big-endian string."""
    return words.astype(">u8").view(f"{kind}{8 * words.shape[1]}")[:, 0]


def _require(is_valid: NDArray[np.bool_], points: NDArray[Any], expected: str) -> None:
    if not is_valid.all():
        row, column = np.argwhere(~is_valid)[0]
        value = points[row, column]
        raise RowError(row, f"holds {value} at coordinate {column}, which is not {expected}")
