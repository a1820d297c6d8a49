"""Vectors: NumPy's `.npy`, and `.fvecs` and `.bvecs`, where each follows its dimension."""

from __future__ import annotations

import abc
import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any, cast

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._common.checks import MAX_DIM
from .._errors import InputError
from .matrices import BAD_HEADER
from .records import Reader, Record, Writer
from .streams import BLOCK, Stream


class _Vectors(Reader):
    holds_vectors = is_numbered = True
    columns = ("embedding",)

    def __init__(self, stream: Stream) -> None:
        self.name = stream.name
        self._stream = stream

    @abc.abstractmethod
    def _blocks(self) -> Iterator[NDArray[Any]]:
        """Consecutive rows."""

    def __iter__(self) -> Iterator[Record]:
        for row, vector in enumerate(itertools.chain.from_iterable(self._blocks())):
            yield Record(vector, None, f"{self.name}[{row}]", vector)

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        return [{"embedding": record.item} for record in records]

    def _check_dim(self, dim: int) -> None:
        if not 1 <= dim <= MAX_DIM:
            raise InputError(
                f"{self.name}: its dimension is {dim}, but must be from 1 to {MAX_DIM:,}"
            )

    def _read(self, row_type: np.dtype[Any]) -> Iterator[NDArray[Any]]:
        rows = 0
        while block := self._stream.read(row_type.itemsize * (1 + BLOCK // row_type.itemsize)):
            whole, rest = divmod(len(block), row_type.itemsize)
            yield np.frombuffer(block, row_type, whole)
            rows += whole
            if rest:
                raise InputError(f"{self.name}[{rows}]: the file ends within this vector")


class Vecs(_Vectors):
    def __init__(self, stream: Stream, format: str) -> None:
        super().__init__(stream)
        self._prefix = stream.peek(4)
        self._dim = int.from_bytes(self._prefix, "little", signed=True) if self._prefix else 1
        self._check_dim(self._dim)
        self._type = "<f4" if format == "fvecs" else "u1"
        self.shape = f"{format} of dimension {self._dim}"

    def _blocks(self) -> Iterator[NDArray[Any]]:
        rows = 0
        for block in self._read(np.dtype([("dim", "<i4"), ("vector", self._type, (self._dim,))])):
            for odd in np.flatnonzero(block["dim"] != self._dim):
                cause = f"its dimension is {block['dim'][odd]}, but the first has {self._dim}"
                raise InputError(f"{self.name}[{rows + odd}]: {cause}")
            rows += len(block)
            yield block["vector"]

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        yield lambda records: out.write(b"".join(self._prefix + it.raw.tobytes() for it in records))


class Npy(_Vectors):
    def __init__(self, stream: Stream, stack: contextlib.ExitStack) -> None:
        super().__init__(stream)
        self._stack = stack
        try:
            is_first = npy.read_magic(cast(Any, stream)) == (1, 0)
            read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, self._is_by_column, self._type = read(cast(Any, stream))
        except BAD_HEADER as error:
            raise InputError(f"{self.name}: it cannot be read as .npy ({error})") from None
        if len(shape) != 2 or self._type.kind not in "biuf":
            found = f"a {len(shape)}-D array of {self._type}"
            raise InputError(f"{self.name}: it holds {found}, where rows of numbers are expected")
        self._rows, self._dim = shape
        self._check_dim(self._dim)
        self.shape = f"npy with rows of {self._dim} {self._type}"

    def _blocks(self) -> Iterator[NDArray[Any]]:
        rows = 0
        by_row = self._read(np.dtype((self._type, (self._dim,))))
        for block in self._transposed() if self._is_by_column else by_row:
            rows += len(block)
            yield block
        if rows != self._rows:
            raise InputError(f"{self.name}: it holds {rows:,} rows, but announces {self._rows:,}")

    def _transposed(self) -> Iterator[NDArray[Any]]:
        """Rows that are stored by column can only be read by jumping about."""
        file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self._stream, file, BLOCK)
        if 0 < file.tell() == self._rows * self._dim * self._type.itemsize:
            file.flush()
            array = np.memmap(file, self._type, "r", shape=(self._rows, self._dim), order="F")
            for start in range(0, self._rows, 1024):
                yield np.ascontiguousarray(array[start : start + 1024])

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        # The header needs the number of rows.
        with tempfile.TemporaryFile() as body:
            yield lambda records: body.write(b"".join(it.raw.tobytes() for it in records))
            shape = body.tell() // self._type.itemsize // self._dim, self._dim
            header = {"descr": self._type.str, "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(out, header)
            body.seek(0)
            shutil.copyfileobj(body, out, BLOCK)
