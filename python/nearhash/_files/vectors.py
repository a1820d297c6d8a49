"""Vectors: NumPy's `.npy`, and `.fvecs` and `.bvecs`, where each follows its dimension."""

from __future__ import annotations

import abc
import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, cast

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._common.arrays import Ints, picked
from .._common.checks import MAX_DIM
from .._errors import InputError
from . import rows
from .choice import Choice
from .fields import Path
from .matrices import BAD_HEADER
from .options import Form, Options
from .reader import Reader, Writer
from .rows import Object, Places, Rows
from .streams import BLOCK, Stream


@dataclass(frozen=True)
class Matrix(Rows):
    vectors: NDArray[Any]

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes

    def take(self, rows: Ints) -> Matrix:
        return Matrix(picked(self.places, rows), self.vectors[rows])

    def objects(self) -> list[Object]:
        return [{"embedding": vector} for vector in self.vectors]

    def columns(self, paths: Sequence[Path], form: Form | None = None) -> list[Any]:
        return [self.vectors, *([None] * len(self) for _ in paths[1:])]


class Vectors(Reader):
    """A bare array."""

    is_numbered = True
    columns = ("embedding",)

    def __init__(self, name: str, options: Options) -> None:
        super().__init__(name, options)
        self.choice = Choice.of(
            "embedding", Form.CODE if options.form is Form.CODE else Form.VECTOR
        )

    @abc.abstractmethod
    def _blocks(self) -> Iterator[NDArray[Any]]:
        """Consecutive rows."""

    def read(self) -> Iterator[Matrix]:
        start = 0
        for block in filter(len, self._blocks()):
            yield Matrix(Places(self.name, start + np.arange(len(block)), has_lines=False), block)
            start += len(block)

    def facts(self) -> dict[str, Any]:
        return {"format": self.format}


def rows_a_block(row_bytes: int) -> int:
    return min(rows.BLOCK_ROWS, 1 + rows.BLOCK_BYTES // max(1, row_bytes))


class _VectorFile(Vectors):
    def __init__(self, stream: Stream, options: Options) -> None:
        super().__init__(stream.name, options)
        self._stream = stream

    def _check_dim(self, dim: int) -> None:
        if not 1 <= dim <= MAX_DIM:
            raise InputError(
                f"{self.name}: its dimension is {dim}, but must be from 1 to {MAX_DIM:,}"
            )

    def _read(self, row_type: np.dtype[Any]) -> Iterator[NDArray[Any]]:
        count = 0
        while block := self._stream.read(row_type.itemsize * rows_a_block(row_type.itemsize)):
            whole, rest = divmod(len(block), row_type.itemsize)
            yield np.frombuffer(block, row_type, whole)
            count += whole
            if rest:
                raise InputError(f"{self.name}[{count}]: the file ends within this vector")


class Vecs(_VectorFile):
    def __init__(self, stream: Stream, format: str, options: Options) -> None:
        super().__init__(stream, options)
        self.format = format
        self._prefix = stream.peek(4)
        self._dim = int.from_bytes(self._prefix, "little", signed=True) if self._prefix else 1
        self._check_dim(self._dim)
        self._type = "<f4" if format == "fvecs" else "u1"
        self.shape = f"{format} of dimension {self._dim}"

    def _blocks(self) -> Iterator[NDArray[Any]]:
        count = 0
        for block in self._read(np.dtype([("dim", "<i4"), ("vector", self._type, (self._dim,))])):
            for odd in np.flatnonzero(block["dim"] != self._dim):
                cause = f"its dimension is {block['dim'][odd]}, but the first has {self._dim}"
                raise InputError(f"{self.name}[{count + odd}]: {cause}")
            count += len(block)
            yield block["vector"]

    @contextlib.contextmanager
    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> Iterator[Writer]:
        self.require_room_for(added)
        yield lambda rows, _: out.writelines(self._prefix + it.tobytes() for it in rows.vectors)


class Npy(_VectorFile):
    format = "npy"

    def __init__(self, stream: Stream, stack: contextlib.ExitStack, options: Options) -> None:
        super().__init__(stream, options)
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
        count = 0
        by_row = self._read(np.dtype((self._type, (self._dim,))))
        for block in self._transposed() if self._is_by_column else by_row:
            count += len(block)
            yield block
        if count != self._rows:
            raise InputError(f"{self.name}: it holds {count:,} rows, but announces {self._rows:,}")

    def _transposed(self) -> Iterator[NDArray[Any]]:
        """Rows that are stored by column can only be read by jumping about."""
        file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self._stream, file, BLOCK)
        if 0 < file.tell() == self._rows * self._dim * self._type.itemsize:
            file.flush()
            array = np.memmap(file, self._type, "r", shape=(self._rows, self._dim), order="F")
            for start in range(0, self._rows, 1024):
                yield np.ascontiguousarray(array[start : start + 1024])

    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> contextlib.AbstractContextManager[Writer]:
        self.require_room_for(added)
        return npy_writer(out, self._type, self._dim)


@contextlib.contextmanager
def npy_writer(out: IO[bytes], dtype: np.dtype[Any], dim: int) -> Iterator[Writer]:
    # The header needs the number of rows.
    with tempfile.TemporaryFile() as body:
        yield lambda rows, _: body.write(rows.vectors.tobytes())
        shape = body.tell() // dtype.itemsize // max(1, dim), dim
        npy.write_array_header_1_0(
            out, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        body.seek(0)
        shutil.copyfileobj(body, out, BLOCK)
