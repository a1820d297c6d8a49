"""The formats that the names of files call for."""

from __future__ import annotations

from .compression import suffix_of

FORMATS = (
    *("files", "lines", "jsonl", "json", "csv", "tsv", "xlsx"),
    *("parquet", "arrow", "npy", "fvecs", "bvecs", "images"),
)
_BY_SUFFIX = {name: name for name in FORMATS[2:-1]} | {
    "ndjson": "jsonl",
    "tab": "tsv",
    "xlsm": "xlsx",
    "pq": "parquet",
    "parq": "parquet",
    "feather": "arrow",
    "ipc": "arrow",
    "arrows": "arrow",
}
#: A record keeps its own text between the formats of a family.
_FAMILIES = {"jsonl": "json", "json": "json", "csv": "table", "tsv": "table"}
_FAMILIES |= {"xlsx": "workbook", "parquet": "parquet", "arrow": "arrow"}
_BY_MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0": "arrow", b"\x93NUMPY": "npy"}


def format_named(name: str) -> str | None:
    return _BY_SUFFIX.get(suffix_of(name))


def format_begun(head: bytes) -> str | None:
    """By the first 8 bytes of a file."""
    return next((it for start, it in _BY_MAGIC.items() if head.startswith(start)), None)


def family_of(name: str) -> str | None:
    """The kind of format that an output of this name is written in, if any."""
    return None if suffix_of(name) == "xlsm" else _FAMILIES.get(format_named(name) or "")
