"""What the cells of a workbook can hold, and writing one sheet of them."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from ..._common import extras
from ..._errors import InputError
from ..values import as_text

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1 << 20, 1 << 14, (1 << 15) - 1
#: Excel keeps 15 digits of a number.
_LARGEST = 10**15
#: XML has no place for these, so Excel spells them out. So it does with what looks spelt out.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPED = re.compile("_x([0-9A-Fa-f]{4})_")


class CellError(str):
    """What a cell shows in place of a value, like `#N/A`."""


def library() -> Any:
    return extras.require("openpyxl", "excel", "A workbook")


def unescaped(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


@contextlib.contextmanager
def sheet_writer(
    out: IO[bytes], name: str, title: str | None = None
) -> Iterator[Callable[[Sequence[Any]], None]]:
    """Gives what appends a row. No cell is a formula, and none is cut short."""
    openpyxl, lines = library(), itertools.count(1)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def append(values: Sequence[Any]) -> None:
        line, cells = next(lines), []
        for value in map(_held, values):
            cells.append(cell := openpyxl.cell.WriteOnlyCell(sheet, value))
            if isinstance(value, str) and not isinstance(value, CellError):
                if len(value) > _MOST_CHARACTERS:
                    raise _too_large(name, line, f"{_MOST_CHARACTERS:,} characters in a cell")
                cell.data_type = "s"
        if line > _MOST_ROWS or len(cells) > _MOST_COLUMNS:
            raise _too_large(name, line, f"{_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns")
        sheet.append(cells)

    try:
        yield append
    except BaseException:
        sheet.close()
        raise
    book.save(out)


def _too_large(name: str, line: int, limit: str) -> InputError:
    return InputError(f"{name}:{line}: a workbook holds at most {limit}; write .csv or .parquet")


def _held(value: Any) -> Any:
    """What a cell cannot hold as it is becomes text."""
    if value is None or isinstance(value, bool | CellError | datetime.timedelta):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int) and abs(value) < _LARGEST:
        return value
    is_local = isinstance(value, datetime.date | datetime.time) and not getattr(
        value, "tzinfo", None
    )
    if is_local and getattr(value, "year", 1900) >= 1900:
        return value
    return _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", as_text(value))
