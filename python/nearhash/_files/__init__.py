"""Reads records from files as people save them, and writes some of them back unchanged."""

from .formats import FORMATS, open_reader
from .records import Options, Reader, Record, Writer
from .streams import STDIN

__all__ = ["FORMATS", "STDIN", "Options", "Reader", "Record", "Writer", "open_reader"]
