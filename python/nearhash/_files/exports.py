"""An index's keys, items and payloads as Parquet or JSON Lines. See `docs/format.md`."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from .._common import extras
from .._errors import IncompatibleIndexError, InputError
from .arrow.parquet import ParquetFile
from .choice import Choice
from .compression import suffix_of
from .json_lines import JsonLines, JsonRows
from .options import Options
from .outputs import Outputs
from .reader import Reader
from .records import Records
from .rows import Listed, Row, Rows, in_blocks

_VERSION = 1
_MARK = "nearhash"
#: Release 0.1 refuses settings that it does not know, so these stand beside the others.
_LATER_SETTINGS = ("ignores_invisible",)
_COLUMNS = ("key", "item", "payload")
_BITS = ("hamming", "tanimoto")

#: Takes some keys, their items as `Index.get` gives them, and their payloads.
ExportWriter: TypeAlias = Callable[[list[Any], list[Any], list[Any]], None]


#: A place, an object that has the columns, and about the bytes of its payload.
_Row: TypeAlias = tuple[str, Any, int]


class ExportHeader(NamedTuple):
    #: As an index stores them.
    settings: dict[str, Any]
    key_type: str | None
    #: Counted keys begin above it. Exports of release 0.1 have neither this nor `meta`.
    largest_key: int | None
    meta: dict[str, Any]
    #: The arguments of `index_keywords`, if it was called.
    keywords: dict[str, Any] | None = None

    def encode(self) -> dict[str, Any]:
        old = {name: it for name, it in self.settings.items() if name not in _LATER_SETTINGS}
        later = {name: it for name, it in self.settings.items() if name in _LATER_SETTINGS}
        own = {name: it for name, it in self._asdict().items() if it or name != "keywords"}
        return {"export": _VERSION, **own, "settings": old, **later}

    @classmethod
    def decode(cls, name: str, fields: Any) -> ExportHeader:
        if not isinstance(fields, dict) or not isinstance(fields.get("settings"), dict):
            raise InputError(f"{name}: it is an export without its settings")
        if fields.get("export") != _VERSION:
            raise IncompatibleIndexError(
                f"{name}: it is an export of version {fields.get('export')!r}, "
                f"and this release reads version {_VERSION}"
            )
        largest, meta = fields.get("largest_key"), fields.get("meta", {})
        if largest is not None and (type(largest) is not int or not -(2**63) <= largest < 2**63):
            raise InputError(f"{name}: it is an export whose largest_key is no key")
        if not isinstance(meta, dict):
            raise InputError(f"{name}: it is an export whose meta is no object")
        keywords = fields.get("keywords")
        if keywords is not None and not (
            isinstance(keywords, dict) and {*keywords} == {"fields", "language"}
        ):
            raise InputError(f"{name}: it is an export whose keywords have no fields and language")
        later = {name: fields[name] for name in _LATER_SETTINGS if name in fields}
        return cls(fields["settings"] | later, fields.get("key_type"), largest, meta, keywords)


def export_writer(
    name: str, outputs: Outputs, header: ExportHeader, *, is_sparse: bool
) -> contextlib.AbstractContextManager[ExportWriter]:
    if name.lower().endswith(".parquet"):
        return _parquet_writer(outputs.file(name), header, is_sparse)
    if suffix_of(name) in ("jsonl", "ndjson"):
        return _lines_writer(outputs.file(name), header)
    raise InputError(f"{name}: the name of an export must end in .parquet, .jsonl or .jsonl.gz")


@contextlib.contextmanager
def _lines_writer(out: IO[bytes], header: ExportHeader) -> Iterator[ExportWriter]:
    def plain(item: Any) -> Any:
        return item.tobytes().hex() if header.settings["metric"] in _BITS else item.tolist()

    def write(keys: list[Any], items: list[Any], payloads: list[Any]) -> None:
        for row in zip(keys, map(_as_lists, items), payloads, strict=True):
            line = json.dumps(dict(zip(_COLUMNS, row, strict=True)), default=plain)
            out.write(f"{line}\n".encode())

    out.write(f"{json.dumps({_MARK: header.encode()})}\n".encode())
    yield write


@contextlib.contextmanager
def _parquet_writer(
    out: IO[bytes], header: ExportHeader, is_sparse: bool
) -> Iterator[ExportWriter]:
    arrow = extras.require("pyarrow", "parquet", "Parquet")
    parquet = extras.require("pyarrow.parquet", "parquet", "Parquet")
    metric = header.settings["metric"]
    tokens, numbers = arrow.list_(arrow.uint64()), arrow.list_(arrow.float32())
    types = {"jaccard": tokens, "overlap": tokens, "tlsh": arrow.utf8(), "edit": arrow.utf8()}
    types |= dict.fromkeys(_BITS, arrow.binary())
    vectors = arrow.struct({"tokens": tokens, "weights": numbers}) if is_sparse else numbers
    key_type = arrow.int64() if header.key_type == "int" else arrow.large_utf8()
    columns = key_type, types.get(metric, vectors), arrow.large_utf8()
    metadata = {_MARK: json.dumps(header.encode())}
    schema = arrow.schema(list(zip(_COLUMNS, columns, strict=True)), metadata)

    def write(keys: list[Any], items: list[Any], payloads: list[Any]) -> None:
        items = [item.tobytes() if metric in _BITS else _as_lists(item) for item in items]
        texts = [None if payload is None else json.dumps(payload) for payload in payloads]
        try:
            file.write_table(arrow.table([keys, items, texts], schema=schema))
        except UnicodeEncodeError as error:
            cause = "has a lone surrogate, which Parquet cannot hold; export to .jsonl"
            raise InputError(f"the text {error.object!r} {cause}") from None

    with parquet.ParquetWriter(out, schema) as file:
        yield write


class Export(Reader):
    """The raw form of a record is its key."""

    format, shape = "export", "an export of an index"

    def __init__(self, name: str, header: Any, rows: Iterator[_Row], options: Options) -> None:
        super().__init__(name, options)
        self.header = ExportHeader.decode(name, header)
        self.choice = Choice.of("item", key="key")
        self._rows = rows

    @classmethod
    def of_lines(cls, lines: JsonLines) -> Export | None:
        if not re.match(rf'\{{\s*"{_MARK}"\s*:\s*\{{[^\n]*"export"\s*:', lines.text.head):
            return None
        rows = (
            (place, value, len(line))
            for block in map(JsonRows.parsed, lines.read())
            for place, value, line in zip(block.places, block.values, block.raw, strict=True)
        )
        return cls(lines.name, next(rows)[1][_MARK], rows, lines.options)

    @classmethod
    def of_parquet(cls, file: ParquetFile, options: Options) -> Export | None:
        if (header := (file.schema.metadata or {}).get(_MARK.encode())) is None:
            return None

        def rows() -> Iterator[_Row]:
            all_rows = itertools.chain.from_iterable(map(_rows_of, file.batches(has_payloads=True)))
            for position, row in enumerate(all_rows):
                place, size = f"{file.name}[{position}]", 0
                if isinstance(text := row.get("payload"), str):
                    row["payload"], size = _parsed(text, f"{place}: the payload"), len(text)
                yield place, row, size

        header = _parsed(header, f"{file.name}: the record of its settings")
        return cls(file.name, header, rows(), options)

    def read(self) -> Iterator[Listed]:
        return itertools.starmap(Listed, in_blocks(self._checked_rows()))

    def records(self, block: Rows, first: int = 0) -> Records:
        items, payloads = ([it[name] for it in block.objects()] for name in ("item", "payload"))
        return Records(items, block.places, first + np.arange(len(block)), payloads=payloads)

    def _checked_rows(self) -> Iterator[Row]:
        for place, row, size in self._rows:
            if not isinstance(row, dict) or row.get("key") is None or row.get("item") is None:
                raise InputError(f"{place}: a record of an export needs a key and an item")
            if isinstance(row["key"], dict | list):
                raise InputError(f"{place}: the key is neither an integer nor a text")
            try:
                item = self._item(row["item"])
            except (OverflowError, TypeError, ValueError) as error:
                raise InputError(f"{place}: the item cannot be read ({error})") from None
            size += item.nbytes if isinstance(item, np.ndarray) else 100 * len(item)
            yield place, {"item": item, "payload": row.get("payload")}, row["key"], size

    def _item(self, value: Any) -> Any:
        match self.header.settings.get("metric"):
            case "hamming" | "tanimoto":
                return value if isinstance(value, bytes) else bytes.fromhex(value)
            case "jaccard" | "overlap":
                return _hashes(value)
            case "tlsh" | "edit":
                return str(value)
        if isinstance(value, dict):
            tokens, weights = _hashes(value.get("tokens")).tolist(), value.get("weights", ())
            return dict(zip(tokens, map(float, weights), strict=True))
        return np.asarray(value, np.float64).reshape(len(value))


def _as_lists(item: Any) -> Any:
    """A sparse vector as its tokens and its weights. Any other item stays as it is."""
    is_sparse = isinstance(item, dict)
    return {"tokens": list(item), "weights": list(item.values())} if is_sparse else item


def _hashes(value: Any) -> Any:
    if isinstance(value, list) and all(type(it) is int and it >= 0 for it in value):
        return np.array(value, np.uint64)
    if not isinstance(value, np.ndarray) or value.dtype != np.uint64:
        raise ValueError("it is no list of token hashes")
    return value


def _rows_of(batch: Any) -> Iterator[dict[str, Any]]:
    """Lists stay arrays, which take a tenth of the time and the memory."""
    columns = {
        name: column.to_numpy(zero_copy_only=False) if name == "item" else column.to_pylist()
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
    }
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _parsed(text: str | bytes, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{what} is not JSON ({error})") from None
