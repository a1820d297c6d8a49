"""Arrow's own files and streams, in which Hugging Face saves a `Dataset`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import IO, Any

from ..._common.arrow_values import distinct_names
from ..options import Options
from ..streams import Stream
from .rows import ArrowRows, checked, library
from .writing import ArrowFile, arrow_file, arrow_stream


class Ipc(ArrowFile):
    format = family = "arrow"
    shape = "an Arrow file"

    def __init__(self, stream: Stream, stack: contextlib.ExitStack, options: Options) -> None:
        super().__init__(stream.name, options)
        self._is_stream, arrow = not stream.peek(6).startswith(b"ARROW1"), library()
        with checked(self.name, "Arrow"):
            # One batch may be larger than memory.
            source = stream.seekable(stack) if stream.path is None else None
            source = source or stack.enter_context(arrow.memory_map(str(stream.path)))
            self._file = (arrow.ipc.open_stream if self._is_stream else arrow.ipc.open_file)(source)
            self.columns = distinct_names(self.schema.names)

    @property
    def schema(self) -> Any:
        return self._file.schema

    def read(self) -> Iterator[ArrowRows]:
        return self._blocks_of(self._batches())

    def _batches(self) -> Iterator[Any]:
        file = self._file
        with checked(self.name, "Arrow"):
            for it in (
                file if self._is_stream else map(file.get_batch, range(file.num_record_batches))
            ):
                # Arrow trusts the offsets that it reads.
                it.validate(full=True)
                self.options.advance(it.get_total_buffer_size())
                yield it

    def create(self, out: IO[bytes], schema: Any) -> Any:
        return arrow_stream(out, schema) if self._is_stream else arrow_file(out, schema)
