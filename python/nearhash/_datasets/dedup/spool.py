"""Holds records on disk, so that they can be decided in any order and looked at afterwards.

The file is a temporary SQLite database, which sorts them in bounded memory. It has only their
items, so the input is read again to write the output.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Flags, Ints, boxed
from ..._common.texts import Texts
from ..._errors import InputError
from ..._files import rows
from ..._files.records import Records
from ..._files.values import json_form
from ..._inputs.payloads import of_record
from .ranks import Ranker
from .request import Keep
from .store import Verdicts

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA page_size = 32768;
    CREATE TABLE ranks (position INTEGER PRIMARY KEY, kind, rank, rest, size);
    CREATE TABLE records (position INTEGER PRIMARY KEY, name, place, type, item, rest);
    CREATE TABLE verdicts (position INTEGER PRIMARY KEY, is_dropped, key, distance);
"""


class Shown(NamedTuple):
    """A record as the page shows it."""

    name: str
    text: str | None
    #: Where it was read, if that was in this run.
    place: str | None = None


class Group(NamedTuple):
    """The records that were dropped for one key."""

    size: int
    #: The one that has the key. Unless it is among these records, only that is known.
    kept: Shown
    #: The first few, each with its distance.
    dropped: list[tuple[Shown, float]]


@contextlib.contextmanager
def opened(path: Path, keep: Keep) -> Iterator[Spool]:
    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
            yield Spool(database, keep)
    except sqlite3.OperationalError as error:
        raise OSError(f"{path.parent}: the records cannot be held there ({error})") from None


class Spool:
    """Records are known by their positions, which ascend."""

    def __init__(self, database: sqlite3.Connection, keep: Keep) -> None:
        self._database, self._ranker, self._count = database, Ranker(keep), 0
        #: Beyond the last position.
        self.end = 0
        database.executescript(_SCHEMA)

    def __len__(self) -> int:
        return self._count

    def next_positions(self, count: int) -> Ints:
        return self.end + np.arange(count)

    def add(self, records: Records) -> None:
        positions, items = records.positions.tolist(), map(_stored, records.items)
        ranked = zip(positions, self._ranker.ranks(records), _sizes(records), strict=True)
        self._insert("ranks", 5, ((at, *map(_encoded, it), size) for at, it, size in ranked))
        texts = map(_encoded, records.names()), map(_encoded, records.places)
        columns = zip(positions, *texts, items, _rests(records), strict=True)
        self._insert("records", 6, ((*it[:3], *it[3], it[4]) for it in columns))
        self._count, self.end = self._count + len(records), max([self.end - 1, *positions[-1:]]) + 1

    def _insert(self, table: str, width: int, values: Iterable[Sequence[object]]) -> None:
        self._database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * width)})", values)

    def by_rank(self, is_wanted: Flags | None = None) -> Iterator[Records]:
        """The records, some at a time, the best first. Equal ones keep their order."""
        order = "DESC" if self._ranker.prefers_largest() else "ASC"
        query = (
            f"SELECT position, size FROM ranks ORDER BY kind, rank {order}, rest {order}, position"
        )
        ranked = self._database.execute(query)
        wanted = (("", at, None, size) for at, size in ranked if is_wanted is None or is_wanted[at])
        return (self._records(positions) for _, positions, _, _ in rows.in_blocks(wanted))

    def _records(self, positions: list[int]) -> Records:
        query = "SELECT name, place, type, item, rest FROM records WHERE position = ?"
        found = (self._database.execute(query, (at,)).fetchone() for at in positions)
        names, places, types, items, rests = zip(*found, strict=True)
        fields, payloads, captions = zip(
            *(json.loads(it or "[{}, null, null]") for it in rests), strict=True
        )
        return Records(
            list(map(_item, types, items)),
            list(map(_decoded, places)),
            np.array(positions),
            list(map(_decoded, names)),
            {name: [it[name] for it in fields] for name in fields[0]},
            list(payloads) if any(payloads) else None,
            list(captions) if any(captions) else None,
        )

    def shown(self, position: int) -> Shown:
        record = self._records([position])
        (text,) = record.captions or record.items
        return Shown(record.names()[0], text if isinstance(text, str) else None, record.places[0])

    def note(self, records: Records, verdicts: Verdicts) -> None:
        """`records` are some that it gave."""
        is_dropped, keys, distances = (it.tolist() for it in verdicts)
        columns = records.positions.tolist(), is_dropped, map(_encoded, keys), distances
        self._insert("verdicts", 4, zip(*columns, strict=True))

    def verdicts_on(self, records: Records) -> Verdicts:
        """`records` are the next of the input, which is being read again."""
        if not len(records):
            return Verdicts.kept(0)
        query = "SELECT position, size, is_dropped, key, distance FROM verdicts NATURAL JOIN ranks"
        ends = records.positions[[0, -1]].tolist()
        found = self._database.execute(f"{query} WHERE position BETWEEN ? AND ? ORDER BY 1", ends)
        *known, is_dropped, keys, distances = [*zip(*found, strict=True)] or [()] * 5
        if known != [tuple(records.positions.tolist()), tuple(_sizes(records))]:
            raise InputError(f"{records.places[0]}: the input changed while it was being read")
        return Verdicts(
            np.array(is_dropped, bool), boxed([*map(_decoded, keys)]), np.array(distances)
        )

    def count_dropped(self) -> int:
        return int(self._database.execute("SELECT total(is_dropped) FROM verdicts").fetchone()[0])

    def largest_groups(self, count: int, shown: int) -> list[Group]:
        """Each with its first `shown` dropped records."""
        run, groups = self._database.execute, []
        run("CREATE INDEX by_key ON verdicts (is_dropped, key)")
        sizes = "SELECT key, count(*) FROM verdicts WHERE is_dropped = 1 GROUP BY key"
        members = "SELECT position, distance FROM verdicts WHERE is_dropped = ? AND key = ? LIMIT ?"
        largest = run(f"{sizes} ORDER BY 2 DESC, min(position) LIMIT ?", (count,)).fetchall()
        for key, size in largest:
            kept = (self.shown(at) for at, _ in run(members, (0, key, 1)))
            dropped = [(self.shown(at), gap) for at, gap in run(members, (1, key, shown))]
            groups.append(Group(size, next(kept, Shown(str(_decoded(key)), None)), dropped))
        return groups


def _encoded(value: Any) -> Any:
    """SQLite's texts cannot hold a lone surrogate. These bytes sort by code point too."""
    return value.encode("utf-8", "surrogatepass") if isinstance(value, str) else value


def _decoded(value: Any) -> Any:
    return value.decode("utf-8", "surrogatepass") if isinstance(value, bytes) else value


def _sizes(records: Records) -> list[int]:
    """About the bytes of each item."""
    if isinstance(records.items, Texts):
        return list(records.items.sizes.tolist())
    return [
        it.nbytes if isinstance(it, np.ndarray) else len(_stored(it)[1]) for it in records.items
    ]


def _stored(item: Any) -> tuple[str, bytes]:
    if isinstance(item, np.ndarray):
        return item.dtype.str, item.tobytes()
    return type(item).__name__, item if isinstance(item, bytes) else _encoded(str(item))


def _item(type_: str, data: bytes) -> Any:
    if type_[0] in "<>|":
        return np.frombuffer(data, type_)
    return data if type_ == "bytes" else int(data) if type_ == "int" else _decoded(data)


def _rests(records: Records) -> Iterable[str | None]:
    """The further fields of each, its payload and its caption, as JSON."""
    if not (records.fields or records.payloads or records.captions):
        return [None] * len(records)
    payloads, captions = (
        it or itertools.repeat(None) for it in (records.payloads, records.captions)
    )
    fields = ({name: it[row] for name, it in records.fields.items()} for row in range(len(records)))
    rests = zip(fields, map(of_record, payloads), captions, strict=False)
    return (json.dumps(it, default=json_form) for it in rests)
