"""`Index`, which has all that a user can call on one."""

from __future__ import annotations

import contextlib
import functools
import os
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import NDArray

from .. import _core
from .._common import checks, lazy
from .._common.progress import progress_bar
from .._errors import InputError, MissingKeyError, StorageError
from .._inputs.items import as_stored
from .._inputs.keys import Key, Keys, encode_key, encode_ordered_keys, is_one_key
from .._inputs.payloads import decode_payload, encode_payloads
from .._inputs.radii import warn_if_all_match
from .._inputs.settings import TEXT_METRICS, Settings
from .._naming import public
from . import browsing, description, lookup, merging
from .browsing import Page
from .connection import Connection
from .keywords import index_keywords
from .matches import Additions, Clusters, Pairs
from .metadata import Metadata
from .queries import Stored, answer, search
from .results import Neighbors, NeighborsBatch
from .selection import KeyLists, Where, Wheres, filter_of, keys_or_filter
from .transactions import enclosing_blocks

if TYPE_CHECKING:
    from pathlib import Path

    from typing_extensions import Unpack

    from ..plan import Plan
    from .evaluation import Evaluation
    from .queries import (
        Answer,
        ItemBatch,
        NearOptions,
        OneItem,
        OneOrBatch,
        RankingOptions,
        RecallOption,
        SearchOptions,
        WithinOptions,
    )

#: How many of the queries that `calibrate` is given are kept.
_MOST_QUERIES = 4000
KEYWORD_WEIGHT = 0.5


@public
class Index:
    """Items under keys, on disk, searchable by distance. Made by `create` and `open`.

    A write is durable, and seen by every process's next query, when the call returns. Each query
    takes one item, and then returns `Neighbors`, or a batch, and then returns `NeighborsBatch`.

    Threads and tasks may share an index, and a forked child may go on using it. It pickles as its
    path and its options.
    """

    def __init__(
        self,
        path: Path,
        *,
        readonly: bool,
        threads: int | None,
        timeout: float | None = None,
        temporary: bool = False,
    ) -> None:
        self._options: dict[str, Any] = {"readonly": readonly, "threads": threads}
        if (timeout := checks.timeout(timeout)) is not None:
            self._options["timeout"] = timeout
        self._connection = Connection(
            path, checks.threads(threads), timeout, readonly=readonly, is_temporary=temporary
        )
        self._remove_files = (
            weakref.finalize(self, self._connection.remove_files) if temporary else None
        )

    # Writing

    def add(
        self, items: Any, keys: Keys | None = None, *, payloads: Any = None, progress: bool = False
    ) -> NDArray[Any]:
        """Store one item or a batch, all or nothing, and return an array of their keys.

        An item replaces the one that had its key, and that one's payload. Keys are all `int` or
        all `str`, and a UUID or a path is stored as its text; omitted ones are counted up from
        above the largest ever used. A payload is any JSON value, and a table gives one for each of
        its rows. `progress` shows a bar on standard error.
        """
        self._connection.writable()
        names = None if keys is None else encode_ordered_keys(keys)
        with progress_bar(shown=progress) as report:
            batch = self._connection.encode(items, report, to_store=True)
            texts = encode_payloads(payloads, single=batch.single)
            return self._connection.write(lambda it: it.add(batch, names, texts, report))

    def add_new(
        self,
        items: Any,
        keys: Keys | None = None,
        *,
        payloads: Any = None,
        radius: float | None = None,
        threshold: float | None = None,
        where: Where | None = None,
        progress: bool = False,
    ) -> Additions:
        """Go through the items in order, and add each that matches nothing stored or added before.

        An item is dropped only for matching one that is kept, never through a chain. A match is
        found with the index's recall. Otherwise this is `add`: it is all or nothing, and an added
        item replaces the one that had its key. With `where`, only an item whose payload passes that
        filter can be a match, whether it was stored before the call or in it.
        """
        opened = self._connection.writable()
        rule = opened.settings.match_rule("add_new", radius, threshold, None)
        passing = filter_of(where, opened.reader())
        names = None if keys is None else encode_ordered_keys(keys)
        with progress_bar(shown=progress) as report:
            batch = self._connection.encode(items, report, to_store=True)
            batch = as_stored(batch, opened.settings.dtype)
            warn_if_all_match(
                opened.settings.metric, rule.radius, batch.dim if len(batch.data) else None
            )
            texts = encode_payloads(payloads, single=batch.single)
            found = self._connection.write(
                lambda it: it.add_new(batch, names, texts, rule, passing, report)
            )
        return Additions(found.added, found.keys, found.distances, found.guarantee)

    def remove(self, keys: Keys | None = None, *, where: Where | None = None) -> int:
        """Remove the items with these `keys`, or those whose payloads pass the filter `where`.

        Returns how many there were. A key that is given twice counts once.
        """
        reader = self._connection.writable().reader()
        chosen = keys_or_filter(keys, where, reader, needs_condition=True)
        return self._connection.write(
            lambda it: (it.remove if where is None else it.remove_where)(chosen)
        )

    def set_payloads(self, keys: Keys, payloads: Any) -> None:
        """Replace the payload of one key, or those of several, all or nothing. The items stay.

        Raises:
            KeyError: A key is not in the index.
        """
        self._connection.writable()
        names = encode_ordered_keys(keys)
        given = encode_payloads(payloads, single=is_one_key(keys))
        texts: list[str | None] = [None] * len(names) if given is None else given
        try:
            self._connection.write(lambda it: it.set_payloads(names, texts))
        except MissingKeyError as error:
            raise lookup.missing(names[error.row]) from None

    def update_payloads(
        self,
        keys: Keys | None = None,
        *,
        where: Where | None = None,
        values: Mapping[str, Any] | None = None,
        drop: str | Iterable[str] | None = None,
    ) -> int:
        """Set the fields in `values` and remove those in `drop`, all or nothing. Other fields stay.

        It changes the payloads of `keys`, or those that pass `where`, and returns how many those
        are. A dot in a name leads into a dictionary, as in a filter.

        Raises:
            KeyError: A key is not in the index.
        """
        return browsing.update_payloads(self._connection, keys, where, values, drop)

    def index_keywords(self, fields: str | Iterable[str], *, language: str | None = None) -> None:
        """Have `search` find the texts in these fields of the payloads by keywords, from now on.

        The first call indexes the items that are there, and a second with the same arguments does
        nothing. Other arguments replace the keyword index, and no fields drop it. A `language`,
        such as `"english"`, makes the forms of a word match each other.
        """
        index_keywords(self._connection, fields, language)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Index]:
        """Make the writes in a `with` block take effect together or not at all.

        The transaction belongs to the code in the block, and to the asyncio tasks that this starts.
        Their reads see its writes. Everyone else reads the last commit, and waits to write. A block
        within a block joins it, so an exception that leaves the inner one undoes both.

        Raises:
            BusyError: Another writer took longer than the index's `timeout`, or it is another task
                of this thread, which cannot be waited for.
        """
        with self._connection.transaction():
            yield self

    @property
    def meta(self) -> MutableMapping[str, Any]:
        """JSON values under names, about the index as a whole, such as the name of a model.

        A change is a write like any other, and backups and exports have the values too. Reading
        gives a copy, so assign a list or a dictionary again after changing it.
        `dict(meta.items())` reads all values from one commit.
        """
        return Metadata(self._connection)

    # Queries

    @overload
    def search(self, queries: OneOrBatch, k: int = 10, **options: Unpack[SearchOptions]) -> Any: ...
    @overload
    def search(
        self, queries: OneItem, k: int = 10, **options: Unpack[SearchOptions]
    ) -> Neighbors: ...
    @overload
    def search(
        self, queries: ItemBatch, k: int = 10, **options: Unpack[SearchOptions]
    ) -> NeighborsBatch: ...
    @overload
    def search(
        self, queries: None = None, k: int = 10, *, keywords: str, **options: Unpack[RankingOptions]
    ) -> Neighbors: ...
    @overload
    def search(
        self, queries: object = None, k: int = 10, **options: Unpack[SearchOptions]
    ) -> Answer: ...
    def search(
        self,
        queries: Any = None,
        k: int = 10,
        *,
        recall: float | None = None,
        guarantee: str = "measured",
        among: KeyLists | None = None,
        where: Wheres | None = None,
        exclude: KeyLists | None = None,
        keywords: str | Sequence[str] | None = None,
        keyword_weight: float = KEYWORD_WEIGHT,
        group_by: str | None = None,
        group_size: int = 1,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        """The `k` nearest items, or all eligible ones if there are fewer.

        With `guarantee="proven"`, each of the true `k` nearest is found with probability `recall`.
        With `"measured"`, it is enough that the mean recall is that high for each kind of query
        that the index calibrates on. In a batch, `among`, `where`, `exclude` and `keywords` may
        each be a list with an entry for each query.

        Args:
            among: Only the items with these keys count.
            where: Only the items whose payloads pass this filter count, such as
                `{"lang": "en", "year": {"$gte": 2020}}`.
            exclude: The items with these keys do not count.
            keywords: Plain text. Without a query, the hits are the `k` best by BM25, exactly.
                With one, they are ordered by both. It needs `index_keywords`.
            keyword_weight: The share of the keywords in such an order, from 0 to 1.
            group_by: A field of the payloads. The hits are then the best `group_size` items of
                each of the `k` best groups, group by group.
            payloads: Whether the answer is to have the hits' payloads.
        """
        is_plain = (
            among is where is exclude is keywords is group_by is None
            and payloads is False
            and keyword_weight is KEYWORD_WEIGHT
            and type(group_size) is int
            and group_size == 1
        )
        if (
            is_plain
            and isinstance(guarantee, str)
            and guarantee == "measured"
            and (opened := self._connection.opened) is not None
        ):
            reader = opened.reader() if enclosing_blocks() else opened.committed
            asked = opened.settings.recall if recall is None else recall
            if (found := _core.search_one(reader, queries, k, asked, Neighbors)) is not None:
                return found
        return search(
            self._connection,
            queries,
            k,
            recall=recall,
            guarantee=guarantee,
            among=among,
            where=where,
            exclude=exclude,
            keywords=keywords,
            keyword_weight=keyword_weight,
            group_by=group_by,
            group_size=group_size,
            payloads=payloads,
        )

    @overload
    def similar(self, keys: Key, k: int = 10, **options: Unpack[SearchOptions]) -> Neighbors: ...  # type: ignore[overload-overlap]
    @overload
    def similar(
        self, keys: Iterable[Key], k: int = 10, **options: Unpack[SearchOptions]
    ) -> NeighborsBatch: ...
    def similar(
        self, keys: Keys, k: int = 10, **options: Unpack[SearchOptions]
    ) -> Neighbors | NeighborsBatch:
        """`search` with the stored items of `keys` as the queries. None is among its own hits.

        One key gives `Neighbors`, and several give a `NeighborsBatch`. It takes the options of
        `search`.

        Raises:
            KeyError: A key is not in the index.
        """
        return self.search(Stored(keys), k, **options)

    @overload
    def within(self, queries: OneOrBatch, **options: Unpack[WithinOptions]) -> Any: ...
    @overload
    def within(self, queries: OneItem, **options: Unpack[WithinOptions]) -> Neighbors: ...
    @overload
    def within(self, queries: ItemBatch, **options: Unpack[WithinOptions]) -> NeighborsBatch: ...
    @overload
    def within(self, queries: object, **options: Unpack[WithinOptions]) -> Answer: ...
    def within(
        self,
        queries: Any,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        among: KeyLists | None = None,
        where: Wheres | None = None,
        exclude: KeyLists | None = None,
        payloads: bool = False,
    ) -> Neighbors | NeighborsBatch:
        """The items within `radius`, bound included. Each is found with probability `recall`.

        `among`, `where`, `exclude` and `payloads` are as in `search`.
        """
        rule = self._settings.match_rule("within", radius, threshold, recall)
        goal = _core.Goal.within(rule.radius)
        return answer(
            self._connection,
            queries,
            goal,
            rule.recall,
            among=among,
            where=where,
            exclude=exclude,
            payloads=payloads,
        )

    @overload
    def near(self, queries: OneOrBatch, c: float, **options: Unpack[NearOptions]) -> Any: ...
    @overload
    def near(self, queries: OneItem, c: float, **options: Unpack[NearOptions]) -> Neighbors: ...
    @overload
    def near(
        self, queries: ItemBatch, c: float, **options: Unpack[NearOptions]
    ) -> NeighborsBatch: ...
    @overload
    def near(self, queries: object, c: float, **options: Unpack[NearOptions]) -> Answer: ...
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
        rule = self._settings.match_rule("near", radius, threshold, recall)
        goal = _core.Goal.near(rule.radius, checks.ratio(c))
        return answer(self._connection, queries, goal, rule.recall)

    @overload
    def nearest(self, queries: OneOrBatch, c: float, **options: Unpack[RecallOption]) -> Any: ...
    @overload
    def nearest(self, queries: OneItem, c: float, **options: Unpack[RecallOption]) -> Neighbors: ...
    @overload
    def nearest(
        self, queries: ItemBatch, c: float, **options: Unpack[RecallOption]
    ) -> NeighborsBatch: ...
    @overload
    def nearest(self, queries: object, c: float, **options: Unpack[RecallOption]) -> Answer: ...
    def nearest(
        self, queries: Any, c: float, *, recall: float | None = None
    ) -> Neighbors | NeighborsBatch:
        """One item, which with probability `recall` is within `c` times the nearest distance."""
        self._settings.require_distance("nearest")
        return answer(self._connection, queries, _core.Goal.nearest(checks.ratio(c)), recall)

    def pairs(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        where: Where | None = None,
        max_pairs: int = 50_000_000,
        progress: bool = False,
    ) -> Pairs:
        """The pairs of items within `radius`, each once, and each found with probability `recall`.

        With `where`, both items must pass that filter.

        Raises:
            InputError: There are more than `max_pairs`. `clusters` has no such limit.
        """
        rule = self._settings.match_rule("pairs", radius, threshold, recall)
        most = min(checks.integer("max_pairs", max_pairs, 0), 2**63)
        passing = filter_of(where, reader := self._connection.reader())
        with progress_bar(shown=progress) as report:
            found = _core.pairs(reader, rule, passing, most, report)
        return Pairs(
            found.keys[found.left], found.keys[found.right], found.distances, found.guarantee
        )

    def clusters(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        where: Where | None = None,
        progress: bool = False,
    ) -> Clusters:
        """The groups of two or more items that `pairs` connects, without listing those pairs.

        The ends of a chain can be far apart. To drop duplicates, use `add_new`.
        With `where`, only the items that pass that filter take part.
        """
        rule = self._settings.match_rule("clusters", radius, threshold, recall)
        passing = filter_of(where, reader := self._connection.reader())
        with progress_bar(shown=progress) as report:
            found = _core.clusters(reader, rule, passing, report)
        return Clusters(found.keys, found.offsets, found.guarantee)

    # Reading what is stored

    def __len__(self) -> int:
        return self._connection.reader().counts().live

    def __contains__(self, key: object) -> bool:
        return self._connection.reader().count(encode_key(key)) > 0

    def __iter__(self) -> Iterator[Any]:
        yield from self.keys().tolist()

    def keys(self, *, where: Where | None = None) -> NDArray[Any]:
        """All keys, or those whose payloads pass `where`, in the order of their last `add`."""
        reader = self._connection.reader()
        return reader.keys(filter_of(where, reader))

    def count(self, *, where: Where | None = None) -> int:
        """How many items have a payload that passes `where`. Without it, how many there are."""
        passing = filter_of(where, reader := self._connection.reader())
        return len(self) if passing is None else reader.count_where(passing)

    def count_by(self, field: str, *, where: Where | None = None) -> dict[Any, int]:
        """How many items have each value of a field, the commonest first.

        An item counts under each element of a list, and not at all if it lacks the field.
        """
        return browsing.count_by(self._connection.live(), field, where)

    def page(
        self,
        *,
        where: Where | None = None,
        limit: int = 20,
        after: str | None = None,
        offset: int = 0,
    ) -> Page:
        """Up to `limit` items with their payloads, in the order of `keys`.

        It begins where the page ended whose `next` is given as `after`, whatever was written
        since, or else after `offset` items.

        Raises:
            InputError: The rows were numbered anew since that page, as by `optimize`.
        """
        return browsing.page(self._connection.live(), where, limit, after, offset)

    def get(self, key: Keys) -> Any:
        """The stored item: a `float32` vector, packed bits, sorted token hashes, or a digest.

        A sparse vector is a dictionary of weights by column, or by the hash of a token. Each can be
        given to `add` and to queries as it is. Several keys give a list, in their order.

        Raises:
            KeyError: A key is not in the index.
        """
        opened = self._connection.live()
        return lookup.values_of(key, opened.reader().items, opened.decode)

    def payload(self, key: Keys) -> Any:
        """The item's payload, or `None` if it was given none. Several keys give a list.

        Raises:
            KeyError: A key is not in the index.
        """
        return lookup.values_of(key, self._connection.reader().payloads, decode_payload)

    def snapshot(self) -> Index:
        """A read-only index that stays on the last commit, whatever is written later.

        Use it in a `with` block, or close it: until then, writers cannot reuse the space that they
        free, and `optimize` cannot erase what it sees.
        """
        snapshot = object.__new__(Index)
        vars(snapshot).update(_connection=self._connection.snapshot(), _remove_files=None)
        return snapshot

    @property
    def plan(self) -> Plan:
        """How the items are bucketed at present. Print it."""
        return description.plan_of(self._connection.live())

    def info(self) -> dict[str, Any]:
        """The settings and the size of the index, as JSON values. `dtype` is there if it is
        a narrow one, `sparse` if the vectors are, `graph` if one serves `search`, and
        `keywords` and `language` after `index_keywords`."""
        with self._connection.live().steady() as opened:
            return description.info_of(opened, self._connection.path)

    # Recall

    def calibrate(self, queries: Any) -> None:
        """Measure recall on queries like these alone from now on, rather than on the usual kinds.

        They are kept in the index, up to 4,000 of them. About 1,000 make a good sample: with
        fewer, `search` must work harder for the same promise, or prove it instead.
        """
        self._connection.writable()
        batch = self._connection.encode(queries, None)
        if len(batch.data) == 0:
            raise InputError("queries is empty, so there is nothing to calibrate on")
        # The other kinds of item are never searched for a measured recall.
        if self._settings.metric not in (*TEXT_METRICS, "tanimoto") and not batch.is_sparse:
            self._connection.write(lambda it: it.set_queries(batch, _MOST_QUERIES))

    def evaluate(self, queries: Any = None, k: int = 10) -> Evaluation:
        """The recall and the speed of `search` beside an exact scan. Print the result.

        Without `queries`, 200 stored items serve, and see neither themselves nor their copies.
        """
        with lazy.IMPORTING:
            from .evaluation import evaluate

        return evaluate(self._connection, queries, min(checks.integer("k", k), 2**32))

    # The index as a whole

    def merge(self, other: Index | str | os.PathLike[str], *, on_conflict: str = "error") -> int:
        """Add the items, keys and payloads of another index, all or nothing, and return how many.

        It must have the same metric, `dim`, `dtype`, shingles and type of keys. For a key that
        both have, `on_conflict` is `"error"`, `"keep"` for this index's item, or `"replace"`.
        Its `meta` is not taken.
        """
        self._connection.writable()
        conflict = merging.conflict_named(on_conflict)
        if not isinstance(other, Index):
            with Index(checks.directory(other, "other"), readonly=True, threads=1) as opened:
                return self.merge(opened, on_conflict=on_conflict)
        merging.require_alike(self._connection.live(), theirs := connection_of(other).live())
        return self._connection.write(lambda it: it.merge(theirs.reader(), conflict))

    def backup(self, path: str | os.PathLike[str]) -> None:
        """Check the last commit, and copy it to a new index in the directory `path`.

        Others may write meanwhile. The copy has no free pages, and appears whole or not at all.

        Raises:
            FileExistsError: An index is at `path` already.
        """
        self._connection.reader().backup(checks.directory(path))

    def export(self, path: str | os.PathLike[str], *, where: Where | None = None) -> int:
        """Write the keys, items and payloads to a file, and return how many there were.

        The name must end in `.parquet`, `.jsonl` or `.jsonl.gz`. The file appears whole or not at
        all, and `nearhash add` makes an equal index of it. With `where`, it gets only the items
        that pass that filter.
        """
        with lazy.IMPORTING:
            from .exporting import export

        with self._connection.live().steady() as opened:
            passing = filter_of(where, opened.reader())
            return export(opened, self._connection.path, checks.directory(path), passing)

    def check(self) -> None:
        """Read all of the last commit, and verify its structure and its checksums.

        Raises:
            CorruptIndexError: It is damaged. The message says whether `optimize` can mend it.
        """
        self._connection.reader().check()

    def optimize(self) -> None:
        """Fit a new plan to the items, rebuild the buckets, and erase what was removed.

        Afterwards the file holds nothing of removed or replaced items and payloads, unless a read
        that began earlier was still under way. Writes keep the buckets up by themselves, so for
        those it is needed only if they are damaged, though it makes searches somewhat faster after
        many small writes.
        """
        self._connection.write(_core.Writer.optimize)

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
        path, opened = str(self._connection.path), self._connection.opened
        state = ", closed" if opened is None else ", snapshot" if opened.is_snapshot else ""
        return f"<nearhash.Index {path!r}, {self._connection.metric}{state}>"

    def __reduce__(self) -> tuple[Callable[..., Index], tuple[str]]:
        if self._connection.live().is_snapshot:
            raise StorageError("a snapshot cannot be pickled or copied; backup() can keep it")
        return functools.partial(open, **self._options), (str(self._connection.path),)

    @property
    def _settings(self) -> Settings:
        return self._connection.live().settings


@public
def open(
    path: str | os.PathLike[str],
    *,
    readonly: bool = False,
    threads: int | None = None,
    timeout: float | None = None,
) -> Index:
    """Open the index in the directory `path`. Any number of processes may have it open.

    Args:
        threads: How many threads a call may use. By default, one for each core.
        timeout: For how many seconds a write waits for other writers, before it raises
            `BusyError`. By default, for ever.

    Raises:
        FileNotFoundError: There is no index at `path`.
    """
    return Index(checks.directory(path), readonly=bool(readonly), threads=threads, timeout=timeout)


def connection_of(index: Index) -> Connection:
    return index._connection  # noqa: SLF001


def settings_of(index: Index) -> Settings:
    return connection_of(index).live().settings
