"""Holds records on disk, so that they can be decided in any order and looked at afterwards.

The file is a temporary SQLite database, which sorts them in bounded memory. It has only their
items, so the input is read again to write the output.
"""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._files.chunks import chunks
from ..._files.records import Reader, Record
from .matchers import Verdict
from .ranks import Ranker
from .request import Keep

#: About so many bytes of items are given at a time.
_SIZE = 32 << 20
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA page_size = 32768;
    CREATE TABLE ranks (position INTEGER PRIMARY KEY, kind, rank, length);
    CREATE TABLE records (position INTEGER PRIMARY KEY, id, place, type, item);
    CREATE TABLE verdicts (position INTEGER PRIMARY KEY, is_dropped, key, distance);
"""


class Group(NamedTuple):
    """The records that were dropped for one key."""

    key: Any
    size: int
    #: The one that has the key, if it is among these records.
    kept: Record | None
    #: The first few, each with its distance.
    dropped: list[tuple[Record, float]]


@contextlib.contextmanager
def opened(path: Path, keep: Keep) -> Iterator[Spool]:
    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
            yield Spool(database, keep)
    except sqlite3.OperationalError as error:
        raise OSError(f"{path.parent}: the records cannot be held there ({error})") from None


class Spool:
    """Records are known by their positions, from 0. That, in a tuple, is their raw form."""

    def __init__(self, database: sqlite3.Connection, keep: Keep) -> None:
        self._database, self._ranker, self._count = database, Ranker(keep), 0
        database.executescript(_SCHEMA)

    def __len__(self) -> int:
        return self._count

    def add(self, reader: Reader, records: Sequence[Record]) -> None:
        positions = range(self._count, self._count + len(records))
        ranked = zip(
            positions, self._ranker.ranks(reader, records, positions), records, strict=True
        )
        rows = ((at, kind, _encoded(rank), len(it.item)) for at, (kind, rank), it in ranked)
        self._insert("ranks", rows)
        self._insert("records", map(_stored, positions, records))
        self._count += len(records)

    def _insert(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        marks = ", ".join("?" * (5 if table == "records" else 4))
        self._database.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)

    def by_rank(self, is_wanted: NDArray[np.bool_] | None = None) -> Iterator[list[Record]]:
        """The records, some at a time, the best first. Equal ones keep their order."""
        order = "DESC" if self._ranker.prefers_largest() else "ASC"
        query = f"SELECT position FROM ranks ORDER BY kind, rank {order}, position"
        positions = (position for (position,) in self._database.execute(query))
        return chunks((self[at] for at in positions if is_wanted is None or is_wanted[at]), _SIZE)

    def __getitem__(self, position: int) -> Record:
        query = "SELECT id, place, type, item FROM records WHERE position = ?"
        name, place, dtype, item = self._database.execute(query, (position,)).fetchone()
        item = _decoded(item) if dtype is None else np.frombuffer(item, dtype)
        return Record(item, _decoded(name), _decoded(place), (position,))

    def note(self, records: Sequence[Record], verdicts: Sequence[Verdict]) -> None:
        """`records` are some that it gave."""
        both = zip(records, verdicts, strict=True)
        self._insert(
            "verdicts", ((*it.raw, drop, _encoded(key), gap) for it, (drop, key, gap) in both)
        )

    def verdicts(self) -> Iterator[tuple[int, Verdict]]:
        """In the order of the input, each with the length of its item."""
        query = "SELECT length, is_dropped, key, distance FROM verdicts NATURAL JOIN ranks"
        for length, is_dropped, key, gap in self._database.execute(f"{query} ORDER BY position"):
            yield length, Verdict(bool(is_dropped), _decoded(key), gap)

    def count_dropped(self) -> int:
        return int(self._database.execute("SELECT total(is_dropped) FROM verdicts").fetchone()[0])

    def largest_groups(self, count: int, shown: int) -> list[Group]:
        """Each with its first `shown` dropped records."""
        run, groups = self._database.execute, []
        run("CREATE INDEX by_key ON verdicts (is_dropped, key)")
        sizes = "SELECT key, count(*) FROM verdicts WHERE is_dropped = 1 GROUP BY key"
        members = "SELECT position, distance FROM verdicts WHERE is_dropped = ? AND key = ? LIMIT ?"
        for key, size in run(
            f"{sizes} ORDER BY 2 DESC, min(position) LIMIT ?", (count,)
        ).fetchall():
            kept = next((self[at] for at, _ in run(members, (0, key, 1))), None)
            dropped = [(self[at], gap) for at, gap in run(members, (1, key, shown))]
            groups.append(Group(_decoded(key), size, kept, dropped))
        return groups


def _encoded(value: Any) -> Any:
    """SQLite's texts cannot hold a lone surrogate. These bytes sort by code point too."""
    return value.encode("utf-8", "surrogatepass") if isinstance(value, str) else value


def _decoded(value: Any) -> Any:
    return value.decode("utf-8", "surrogatepass") if isinstance(value, bytes) else value


def _stored(position: int, record: Record) -> Sequence[object]:
    item = record.item
    typed = (None, _encoded(item)) if isinstance(item, str) else (item.dtype.str, item.tobytes())
    return position, _encoded(record.id), _encoded(record.place), *typed
