"""A sheet of an Excel workbook, through openpyxl."""

from __future__ import annotations

import contextlib
import itertools
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

from ..._common import extras
from ..._errors import InputError
from ..compression import refuse_bomb
from ..records import Options, Reader, Record, Writer
from ..streams import Stream
from .columns import Columns
from .rows import SURVEYED, Row
from .text_layout import best_guess, header_guesses


class Workbook(Reader):
    """Its first visible sheet that is not empty. The raw form of a record is its values."""

    def __init__(self, stream: Stream, stack: contextlib.ExitStack, options: Options) -> None:
        self.name = stream.name
        self._library = extras.require("openpyxl", "excel", "A workbook")
        file = stream.seekable(stack)
        with self._checked():
            with zipfile.ZipFile(file) as archive:
                refuse_bomb(self.name, stream.size, sum(it.file_size for it in archive.infolist()))
            book = self._library.load_workbook(file, read_only=True, data_only=True)
            stack.callback(book.close)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            filled = [sheet for sheet in visible if next(self._filled_rows(sheet), None)]
        if not filled:
            raise InputError(f"{self.name}: it has no sheet with a header")
        self._sheet, self._title = filled[0], filled[0].title
        if others := ", ".join(repr(sheet.title) for sheet in filled[1:]):
            options.notify(f"{self.name}: only the sheet {self._title!r} is read, and not {others}")
        head = list(itertools.islice(self._filled_rows(self._sheet), SURVEYED))
        width = max(len(values) for _, values in head)
        surveyed = [Row(_texts(values, width), line, "") for line, values in head]
        if (guess := best_guess(header_guesses(surveyed, "", options))) is None:
            raise InputError(f"{self.name}:{head[0][0]}: no header is found")
        self._columns, self._width = Columns(guess, options, self.name), width
        #: The titles and the header.
        self._preamble = {line: values for line, values in head if line <= guess.header.line}
        self.columns = self._columns.names
        self.shape = f"a workbook with {self._columns.shape}"

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        # A damaged part raises whatever its parser happens to.
        except Exception as error:
            raise InputError(f"{self.name}: it cannot be read as a workbook ({error})") from None

    def _filled_rows(self, sheet: Any) -> Iterator[tuple[int, list[Any]]]:
        """Each with its number, and without the blank cells at its end."""
        # Some programs state a wrong size.
        sheet.reset_dimensions()
        rows = enumerate(sheet.iter_rows(values_only=True), 1)
        while True:
            with self._checked():
                chunk = list(itertools.islice(rows, 256))
            for line, row in chunk:
                values = list(row)
                while values and (values[-1] is None or not str(values[-1]).strip()):
                    values.pop()
                if values:
                    yield line, values
            if not chunk:
                return

    def __iter__(self) -> Iterator[Record]:
        for line, values in self._filled_rows(self._sheet):
            if line not in self._preamble:
                place, cells = f"{self.name}:{line}", values + [None] * (self._width - len(values))
                payload = {field: cells[at] for field, at in self._columns.others.items()}
                size = sum(len(it) for it in values if isinstance(it, str))
                yield Record(*self._columns.read(cells, place), place, cells, size, payload or None)

    def objects(self, records: Sequence[Record]) -> list[dict[str, Any]]:
        return [self._columns.named(record.raw) for record in records]

    @contextlib.contextmanager
    def writer(self, out: IO[bytes], *, is_alone: bool) -> Iterator[Writer]:
        book = self._library.Workbook(write_only=True)
        sheet = book.create_sheet(self._title)

        def cell_of(value: Any) -> Any:
            cell = self._library.cell.WriteOnlyCell(sheet, value)
            # It would take a text that begins with = for a formula.
            cell.data_type = "s" if isinstance(value, str) else cell.data_type
            return cell

        def write(rows: Iterator[list[Any]]) -> None:
            for values in rows:
                sheet.append(list(map(cell_of, values)))

        try:
            write(self._preamble.get(line, []) for line in range(1, max(self._preamble) + 1))
            yield lambda records: write(record.raw for record in records)
        except BaseException:
            sheet.close()
            raise
        book.save(out)


def _texts(values: list[Any], width: int) -> list[str]:
    return ["" if it is None else str(it) for it in values] + [""] * (width - len(values))
