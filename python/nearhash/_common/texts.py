"""Texts that stay in the buffer into which they were read, until the core shingles them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Ints

#: The bytes with which white space can begin in UTF-8.
_BEGINS_SPACE = np.isin(np.arange(256), [*range(0x21), 0xC2, 0xE1, 0xE2, 0xE3])


@dataclass(frozen=True)
class Texts:
    """Spans of UTF-8. An empty one stands for no text, and is given as `None`."""

    data: NDArray[np.uint8]
    starts: Ints
    ends: Ints

    @classmethod
    def of_arrow(cls, strings: Any) -> Texts:
        """From a valid array of `string` or `large_string`, without a copy."""
        _, offsets, data = strings.buffers()
        width = np.dtype(np.int64 if strings.type == "large_string" else np.int32)
        bounds = np.frombuffer(offsets, width, len(strings) + 1, strings.offset * width.itemsize)
        starts, ends = bounds[:-1].astype(np.int64), bounds[1:].astype(np.int64)
        if strings.null_count:
            ends = np.where(strings.is_null().to_pylist(), starts, ends)
        return cls(np.frombuffer(data or b"", np.uint8), starts, ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: int) -> str | None:
        return _decoded(self.data.data[self.starts[row] : self.ends[row]])

    def __iter__(self) -> Iterator[str | None]:
        data, spans = self.data.data, zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return (_decoded(data[start:end]) for start, end in spans)

    @property
    def sizes(self) -> Ints:
        """In bytes."""
        return self.ends - self.starts

    def take(self, rows: Ints) -> Texts:
        return Texts(self.data, self.starts[rows], self.ends[rows])

    def replaced(self, texts: Mapping[int, str | None]) -> Texts:
        """With other `texts` in some rows."""
        rows = list(texts)
        encoded = [(it or "").encode("utf-8", "surrogatepass") for it in texts.values()]
        bounds = len(self.data) + np.cumsum([0, *map(len, encoded)])
        starts, ends, added = self.starts.copy(), self.ends.copy(), b"".join(encoded)
        starts[rows], ends[rows] = bounds[:-1], bounds[1:]
        data = np.append(self.data, np.frombuffer(added, np.uint8)) if added else self.data
        return Texts(data, starts, ends)

    def without_blanks(self) -> Texts:
        """With no text where there is only white space."""
        rows = np.flatnonzero(self.sizes)
        first, last = self.data[self.starts[rows]], self.data[self.ends[rows] - 1]
        rows = rows[_BEGINS_SPACE[first] & ((last <= 0x20) | (last >= 0x80))]
        both = zip(rows.tolist(), self.take(rows), strict=True)
        return self.replaced({row: None for row, text in both if text and text.isspace()})


def _decoded(data: memoryview) -> str | None:
    return str(data, "utf-8", "surrogatepass") or None
