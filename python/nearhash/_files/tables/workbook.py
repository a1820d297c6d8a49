"""A sheet of an Excel workbook, through openpyxl."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

from ..._errors import InputError
from ..compression import refuse_bomb
from ..options import Options
from ..reader import Added, Writer, refuse_taken
from ..rows import in_blocks
from ..streams import BLOCK, Stream
from .columns import Cells, TableReader
from .rows import SURVEYED, Row
from .sheets import CellError, library, sheet_writer, unescaped
from .text_layout import best_guess, header_guesses

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)[\"']")


@dataclass(frozen=True)
class _Values(Cells):
    def _column(self, at: int) -> list[Any]:
        return [None if isinstance(it, CellError) else it for it in super()._column(at)]

    def written(self) -> None:
        return None


class Workbook(TableReader):
    """The sheet that is asked for, or else its first visible one that is not empty."""

    format, family = "xlsx", "workbook"

    def __init__(self, stream: Stream, stack: contextlib.ExitStack, options: Options) -> None:
        super().__init__(stream.name, options)
        file, self._library = stream.seekable(stack), library()
        with self._checked():
            with zipfile.ZipFile(file) as archive:
                refuse_bomb(self.name, stream.size, sum(it.file_size for it in archive.infolist()))
            book = self._library.load_workbook(file, read_only=True, data_only=True)
            stack.callback(book.close)
            self._sheet = self._chosen(book.worksheets)
        head = list(itertools.islice(self._filled_rows(self._sheet), SURVEYED))
        self._width = max((len(values) for _, values in head), default=0)
        surveyed = [Row(_texts(values, self._width), line, "") for line, values in head]
        if (guess := best_guess(header_guesses(surveyed, "", options))) is None:
            raise InputError(f"{self.name}:{head[0][0] if head else 1}: no header is found")
        self._take_header(guess)
        #: The titles and the header.
        self._preamble = {line: values for line, values in head if line <= guess.header.line}
        self.shape = f"a workbook with {self._described}"

    def _chosen(self, sheets: list[Any]) -> Any:
        if (wanted := self.options.sheet) is not None:
            # Excel tells no case apart in these names.
            if named := [it for it in sheets if it.title.casefold() == wanted.casefold()]:
                return named[0]
            if not self.options.is_second_side:
                titles = ", ".join(repr(it.title) for it in sheets)
                raise InputError(f"{self.name}: sheet= is {wanted!r}, but the sheets are {titles}")
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        if not (filled := [sheet for sheet in visible if next(self._filled_rows(sheet), None)]):
            raise InputError(f"{self.name}: it has no sheet with a header")
        if others := ", ".join(repr(sheet.title) for sheet in filled[1:]):
            self.options.notify(
                f"{self.name}: only the sheet {filled[0].title!r} is read, and not {others}; "
                "sheet= chooses another"
            )
        return filled[0]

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
        rows = enumerate(sheet.iter_rows(), 1)
        while True:
            with self._checked():
                chunk = [(at, list(map(self._value, it))) for at, it in itertools.islice(rows, 256)]
            for line, values in chunk:
                while values and (values[-1] is None or not str(values[-1]).strip()):
                    values.pop()
                if values:
                    yield line, values
            if not chunk:
                return

    def _value(self, cell: Any) -> Any:
        if isinstance(value := cell.value, str):
            return CellError(value) if cell.data_type == "e" else unescaped(value)
        is_midnight = isinstance(value, datetime.datetime) and value.time() == datetime.time()
        shown = is_midnight and self._library.styles.numbers.is_datetime(cell.number_format.lower())
        return value.date() if shown == "date" else value

    def _merged(self) -> dict[int, list[tuple[int, int]]]:
        """For each line in which merged cells begin, their first columns and their last lines.

        They stand at the end of a sheet, which openpyxl does not read when it streams.
        """
        merged, rest = dict[int, list[tuple[int, int]]](), b""
        with self._checked(), self._sheet._get_source() as file:  # noqa: SLF001
            while block := file.read(BLOCK):
                whole, _, rest = (rest[-200:] + block).rpartition(b">")
                for letters, first, last in _MERGED.findall(whole):
                    column = self._library.utils.column_index_from_string(letters.decode()) - 1
                    merged.setdefault(int(first), []).append((column, int(last)))
        return merged

    def read(self) -> Iterator[Cells]:
        return (_Values(*it, self.header) for it in in_blocks(self._rows()))

    def _rows(self) -> Iterator[tuple[str, list[Any], None, int]]:
        merged, above = self._merged(), dict[int, tuple[int, Any]]()
        for line, values in self._filled_rows(self._sheet):
            if line not in self._preamble:
                cells = values + [None] * (self._width - len(values))
                above = {column: it for column, it in above.items() if it[0] >= line}
                for column, last in merged.get(line, ()):
                    above |= {column: (last, cells[column])} if column < len(cells) else {}
                for column, (_, value) in above.items():
                    cells += [None] * (column + 1 - len(cells))
                    cells[column] = value
                size = sum(len(it) for it in values if isinstance(it, str))
                yield f"{self.name}:{line}", cells, None, size

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"sheet": self._sheet.title}

    @contextlib.contextmanager
    def writer(
        self, out: IO[bytes], *, is_alone: bool, added: Sequence[str] = ()
    ) -> Iterator[Writer]:
        refuse_taken(added, self.header, self.name)
        width = self._width

        def write(rows: Cells, added: Added) -> None:
            for row, cells in enumerate(rows.values):
                append([*cells[:width], *(it[row] for it in added.values()), *cells[width:]])

        with sheet_writer(out, self.name, self._sheet.title) as append:
            *titles, last = range(1, max(self._preamble) + 1)
            for line in titles:
                append(self._preamble.get(line, []))
            append([*(header := self._preamble[last]), *[None] * (width - len(header)), *added])
            yield write


def _texts(values: list[Any], width: int) -> list[str]:
    return ["" if it is None else str(it) for it in values] + [""] * (width - len(values))
