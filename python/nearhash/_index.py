"""The handle on an index."""

from __future__ import annotations

import contextlib
import functools
import os
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import NDArray

from . import _arguments, _core, _items, _keys, _lazy, _payloads, _progress
from ._connection import Connection
from ._errors import InputError, MapFullError, StorageError
from ._keys import Key, Keys
from ._matches import Additions, Clusters, Pairs
from ._results import GUARANTEES, Neighbors, NeighborsBatch
from ._settings import Settings

if TYPE_CHECKING:
    from pathlib import Path

    from ._evaluation import Evaluation
    from ._upkeep import Upkeep
    from .plan import Plan

_T = TypeVar("_T")

#: How a query is answered, as the core numbers it.
_MEASURED, _PROVEN, _SCANNED = range(3)


class Index:
    """Items under keys, on disk, searchable by distance. Made by `create` and `open`.

    A write is durable, and seen by every process's next query, when the call returns. Each query
    takes one item, and then returns `Neighbors`, or a batch, and then returns `NeighborsBatch`.

    Threads may share an index, and a forked child may go on using it. It pickles as its path and
    its options.
    """

    __module__ = "nearhash"

    def __init__(
        self, path: Path, *, readonly: bool, threads: int | None, temporary: bool = False
    ) -> None:
        self._options = {"readonly": readonly, "threads": threads}
        self._threads = _arguments.threads(threads)
        self._connection = Connection(path, self._threads, is_temporary=temporary)
        self._path = path
        self._readonly = readonly
        self._remove_files = (
            weakref.finalize(self, self._connection.remove_files) if temporary else None
        )

    def close(self) -> None:
        """Let go of the index, and delete it if it is temporary. Closing twice does nothing."""
        self._connection.close()
        if self._remove_files is not None:
            self._remove_files()

    def __enter__(self) -> Index:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = ", closed" if self._connection.opened is None else ""
        return f"<nearhash.Index {str(self._path)!r}, {self._connection.metric}{state}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ._opening import open

        self._live()
        return functools.partial(open, **self._options), (str(self._path),)  # type: ignore[arg-type]

    # Writing

    def add(
        self, items: Any, keys: Keys | None = None, *, payloads: Any = None, progress: bool = False
    ) -> NDArray[Any]:
        """Store one item or a batch, all or nothing, and return an array of their keys.

        An item replaces the one that had its key, and that one's payload. Keys are all `int` or
        all `str`, and a UUID is stored as its text; omitted ones are counted up from above the
        largest ever used. A payload is any JSON value, and a table gives one for each of its rows.
        `progress` shows a bar on standard error.
        """
        self._writable()
        names = None if keys is None else _keys.encode_ordered(keys)
        with _progress.bar(shown=progress) as report:
            batch = self._encode(items, report)
            texts = _payloads.encode(payloads, single=batch.single)
            return self._write(lambda core: core.add(*batch[:2], names, texts, report), report)

    def add_new(
        self,
        items: Any,
        keys: Keys | None = None,
        *,
        payloads: Any = None,
        radius: float | None = None,
        threshold: float | None = None,
        progress: bool = False,
    ) -> Additions:
        """Go through the items in order, and add each that matches nothing stored or added before.

        An item is dropped only for matching one that is kept, never through a chain. A match is
        found with the index's recall. Otherwise this is `add`: it is all or nothing, and an added
        item replaces the one that had its key.
        """
        self._writable()
        reach = self._reach("add_new", radius, threshold, None)
        names = None if keys is None else _keys.encode_ordered(keys)
        with _progress.bar(shown=progress) as report:
            batch = self._encode(items, report)
            texts = _payloads.encode(payloads, single=batch.single)

            def add_new(core: _core.Index) -> Additions:
                upkeep = functools.partial(self._upkeep.after_write, core, None, is_last=False)
                found = _core.add_new(core, batch[:2], names, texts, reach, upkeep, report)
                return Additions(*found[:3], GUARANTEES[found[3]])

            return self._write(add_new, report)

    def remove(self, keys: Keys) -> int:
        """Remove the items with these keys, and return how many there were."""
        names = _keys.encode(keys)
        return self._write(lambda core: core.remove(names))

    def merge(self, other: Index | str | os.PathLike[str], *, on_conflict: str = "error") -> int:
        """Add the items, keys and payloads of another index, all or nothing, and return how many.

        It must have the same metric, `dim`, shingles and type of keys. For a key that both have,
        `on_conflict` is `"error"`, `"keep"` for this index's item, or `"replace"`.
        """
        self._writable()
        _arguments.one_of("on_conflict", on_conflict, ("error", "keep", "replace"))
        if not isinstance(other, Index):
            with Index(_arguments.directory(other, "other"), readonly=True, threads=1) as opened:
                return self.merge(opened, on_conflict=on_conflict)
        for name, field in (("metric", "distance"), ("shingles", "shingles")):
            if (ours := getattr(self._settings, field)) != (
                theirs := getattr(other._settings, field)
            ):
                raise InputError(f"the other index has the {name} {theirs}, but this one {ours}")
        return self._write(lambda core: _core.merge(core, other._live(), on_conflict))

    def backup(self, path: str | os.PathLike[str]) -> None:
        """Check the last commit, and copy it to a new index in the directory `path`.

        Others may write meanwhile. The copy has no free pages, and appears whole or not at all.

        Raises:
            FileExistsError: An index is at `path` already.
        """
        _core.backup(self._live(), _arguments.directory(path))

    def check(self) -> None:
        """Read all of the last commit, and verify its structure and its checksums.

        Raises:
            CorruptIndexError: It is damaged. The message says whether `optimize` can mend it.
        """
        _core.check(self._live())

    def optimize(self) -> None:
        """Fit a new plan to the items, rebuild the buckets, and erase what was removed.

        Afterwards the file holds nothing of removed or replaced items and payloads, unless a read
        that began earlier was still under way. Writes keep the buckets up by themselves, so for
        those it is needed only if they are damaged, though it makes searches somewhat faster after
        many small writes.
        """
        upkeep = self._upkeep

        def optimize(core: _core.Index) -> None:
            upkeep.replan(core, None)
            core.erase_after_commit()

        self._write(optimize)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Index]:
        """Make this thread's writes in a `with` block take effect together or not at all.

        Its reads in the block see them; other threads and processes do not, and their writes wait.
        A block within a block joins it, so an exception that leaves the inner one undoes both.
        """
        core = self._writable()
        with _transaction(core):
            yield self
            # Closing the index in the block must not commit it.
            self._live()

    def _write(
        self, change: Callable[[_core.Index], _T], report: _progress.Report | None = None
    ) -> _T:
        """Make a change and do the upkeep that it calls for, as one write."""
        core, upkeep = self._writable(), self._upkeep

        def write() -> _T:
            # The core checks its input first, and fails the transaction if it fails later.
            result = change(core)
            with _transaction(core):
                upkeep.after_write(core, report)
            return result

        if core.in_transaction():
            return write()
        while True:
            with contextlib.suppress(MapFullError), _transaction(core, is_repeatable=True):
                return write()

    # Searching

    def search(
        self,
        queries: Any,
        k: int = 10,
        *,
        recall: float | None = None,
        guarantee: str = "measured",
        among: Keys | None = None,
    ) -> Neighbors | NeighborsBatch:
        """The `k` nearest items, or all eligible ones if there are fewer.

        With `guarantee="proven"`, each of the true `k` nearest is found with probability `recall`.
        With `"measured"`, it is enough that the mean recall is that high for each kind of query
        that the index calibrates on. `among` limits the answer to the given keys.
        """
        is_plain = among is None and isinstance(guarantee, str) and guarantee == "measured"
        if is_plain and (opened := self._connection.opened) is not None:
            asked = opened.settings.recall if recall is None else recall
            if (answer := opened.core.search_one(queries, k, asked)) is not None:
                return Neighbors(*answer)
        _arguments.one_of("guarantee", guarantee, ("measured", "proven"))
        goal = (min(_arguments.integer("k", k), 2**32), None, None)
        effort = _MEASURED if guarantee == "measured" and among is None else _PROVEN
        return self._query(queries, goal, recall, among, effort)

    def within(
        self,
        queries: Any,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        among: Keys | None = None,
    ) -> Neighbors | NeighborsBatch:
        """The items within `radius`, bound included. Each is found with probability `recall`."""
        radius, recall = self._reach("within", radius, threshold, recall)
        return self._query(queries, (0, radius, None), recall, among)

    def near(
        self,
        queries: Any,
        c: float,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
    ) -> Neighbors | NeighborsBatch:
        """At most one item, within `c * radius`.

        If any item lies within `radius`, one is returned with probability `recall`.
        """
        radius, recall = self._reach("near", radius, threshold, recall)
        return self._query(queries, (1, radius, _arguments.ratio(c)), recall, None)

    def nearest(
        self, queries: Any, c: float, *, recall: float | None = None
    ) -> Neighbors | NeighborsBatch:
        """One item, which with probability `recall` is within `c` times the nearest distance."""
        self._require_distance("nearest")
        return self._query(queries, (1, None, _arguments.ratio(c)), recall, None)

    def _query(
        self,
        queries: object,
        goal: tuple[int, float | None, float | None],
        recall: float | None,
        among: Keys | None,
        effort: int = _PROVEN,
    ) -> Neighbors | NeighborsBatch:
        recall = self._settings.recall if recall is None else _arguments.recall(recall)
        eligible = None if among is None else _keys.encode(among, "among")
        data, dim, single = self._encode(queries, None)
        answers = self._live().query(data, dim, goal, recall, effort, eligible)
        if not single:
            return NeighborsBatch(*answers)
        keys, distances, _, examined, guarantees = answers
        return Neighbors(keys, distances, GUARANTEES[guarantees[0]], examined[0])

    def _require_distance(self, call: str) -> None:
        if self._settings.metric == "dot":
            raise InputError(f"{call} needs a distance, and the metric dot is none; use search")

    def _reach(
        self, call: str, radius: float | None, threshold: float | None, recall: float | None
    ) -> tuple[float, float]:
        """The radius and the recall of a call, from its arguments or the settings."""
        self._require_distance(call)
        radius = _arguments.radius(self._settings.metric, radius, threshold)
        if radius is None and (radius := self._settings.radius) is None:
            raise InputError("give a radius or a threshold: this index was created without one")
        return radius, self._settings.recall if recall is None else _arguments.recall(recall)

    # Matching the items with each other

    def pairs(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        max_pairs: int = 50_000_000,
        progress: bool = False,
    ) -> Pairs:
        """The pairs of items within `radius`, each once, and each found with probability `recall`.

        Raises:
            InputError: There are more than `max_pairs`. `clusters` has no such limit.
        """
        reach = self._reach("pairs", radius, threshold, recall)
        most = min(_arguments.integer("max_pairs", max_pairs, 0), 2**63)
        with _progress.bar(shown=progress) as report:
            keys, left, right, distances, code = _core.pairs(self._live(), reach, most, report)
        return Pairs(keys[left], keys[right], distances, GUARANTEES[code])

    def clusters(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        progress: bool = False,
    ) -> Clusters:
        """The groups of two or more items that `pairs` connects, without listing those pairs.

        The ends of a chain can be far apart. To drop duplicates, use `add_new`.
        """
        reach = self._reach("clusters", radius, threshold, recall)
        with _progress.bar(shown=progress) as report:
            keys, offsets, code = _core.clusters(self._live(), reach, report)
        return Clusters(keys, offsets, GUARANTEES[code])

    # Measuring

    def calibrate(self, queries: Any) -> None:
        """Measure recall on queries like these alone from now on, rather than on the usual kinds.

        They are kept in the index, up to 4,000 of them. About 1,000 make a good sample: with
        fewer, `search` must work harder for the same promise, or prove it instead.
        """
        self._writable()
        data, dim, _ = self._encode(queries, None)
        if len(data) == 0:
            raise InputError("queries is empty, so there is nothing to calibrate on")

        def calibrate(core: _core.Index) -> None:
            _core.set_queries(core, data, dim, self._upkeep.MOST_QUERIES)
            with _transaction(core):
                self._upkeep.calibrate(core, None)

        # Sets and digests are only ever searched with a proof.
        if self._settings.metric not in ("jaccard", "tlsh"):
            self._write(calibrate)

    def evaluate(self, queries: Any = None, k: int = 10) -> Evaluation:
        """The recall and the speed of `search` beside an exact scan. Print the result.

        Without `queries`, 200 stored items serve, and see neither themselves nor their copies.
        """
        with _lazy.IMPORTING:
            from . import _evaluation
        core, k, left_out = self._live(), min(_arguments.integer("k", k), 2**32), None
        if queries is None:
            own, copies = _core.held_out(core, _evaluation.QUERIES, _evaluation.COPIES)
            (data, dim, _), left_out = self._stored(own), _keys.encode(copies)
        else:
            data, dim, _ = self._encode(queries, None)
        if len(data) == 0:
            raise InputError(f"{'the index' if queries is None else 'queries'} is empty")

        def search(is_scan: bool) -> NeighborsBatch:
            goal, recall = (k, None, None), self._settings.recall
            effort = _SCANNED if is_scan else _MEASURED
            return NeighborsBatch(*core.query(data, dim, goal, recall, effort, None, left_out))

        return _evaluation.evaluate(search, k)

    def _stored(self, keys: NDArray[Any]) -> _items.Batch:
        return self._encode([self.get(key) for key in keys], None)

    # Looking up

    def __len__(self) -> int:
        return self._live().counts().live

    def __contains__(self, key: object) -> bool:
        return self._live().count(_keys.encode_one(key)) > 0

    def __iter__(self) -> Iterator[Any]:
        yield from self.keys().tolist()

    def keys(self) -> NDArray[Any]:
        """All keys, in the order in which their items were last written."""
        return self._live().keys()

    def get(self, key: Key) -> Any:
        """The stored item: a `float32` vector, packed bits, sorted token hashes, or a digest.

        It can be given to `add` and to queries as it is.
        """
        if (item := self._live().item(_keys.encode_one(key))) is None:
            raise KeyError(key)
        return _items.decode(item, self._settings.metric)

    def payload(self, key: Key) -> Any:
        """The item's payload, or `None` if it was given none."""
        if (text := self._live().payload(_keys.encode_one(key))) is None:
            raise KeyError(key)
        return _payloads.decode(text)

    @property
    def plan(self) -> Plan:
        """How the items are bucketed at present. Print it."""
        return self._upkeep.plan(self._live())

    def info(self) -> dict[str, Any]:
        """The settings and the size of the index, as JSON values."""
        settings, counts = self._settings, self._live().counts()
        return {
            "path": str(self._path),
            "format": counts.format,
            "metric": settings.metric,
            "dim": None if settings.metric == "tlsh" else counts.dim,
            "p": settings.p,
            "radius": settings.radius,
            "recall": settings.recall,
            "shingles": settings.shingles and repr(settings.shingles),
            "seed": settings.seed,
            "method": self.plan.method,
            "key_type": counts.key_kind,
            "items": counts.live,
            "removed": counts.removed,
            "tail": counts.tail,
            "bucket_bytes": counts.bucket_bytes,
            "file_bytes": (self._path / "data.mdb").stat().st_size,
        }

    # Shared steps

    @property
    def _settings(self) -> Settings:
        return self._connection.live().settings

    @property
    def _upkeep(self) -> Upkeep:
        return self._connection.live().upkeep

    def _live(self) -> _core.Index:
        return self._connection.live().core

    def _writable(self) -> _core.Index:
        if self._readonly:
            raise StorageError(f"the index at {str(self._path)!r} was opened read-only")
        return self._live()

    def _encode(self, items: object, report: _progress.Report | None) -> _items.Batch:
        opened, threads = self._connection.live(), self._threads
        metric, shingles = opened.settings.metric, opened.settings.shingles
        return _items.encode(
            items, metric, dim=opened.dim, shingles=shingles, threads=threads, report=report
        )


@contextlib.contextmanager
def _transaction(core: _core.Index, *, is_repeatable: bool = False) -> Iterator[None]:
    """Opens this thread's transaction for the block, or joins it."""
    if core.in_transaction():
        try:
            yield
        except BaseException:
            core.fail()
            raise
        return
    try:
        core.begin(is_repeatable)
        yield
        core.commit()
    finally:
        core.rollback()
