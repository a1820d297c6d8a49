"""The Rust core. It stores items and runs plans, which Python checks and chooses.

Settings, plans and rungs cross as the JSON that is stored. Long calls release the GIL, stop at
Ctrl-C, and tell `progress` how far they are. Arrays are contiguous, and results flat.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Literal, Protocol, TypeAlias, TypeVar, final, type_check_only

import numpy as np
from numpy.typing import NDArray
from typing_extensions import disjoint_base

__all__ = [
    "FORMAT_VERSION",
    "UNICODE_VERSION",
    "VERSION",
    "Additions",
    "Answers",
    "Candidates",
    "Clusters",
    "Conflict",
    "Counts",
    "Curve",
    "Edges",
    "Exported",
    "Filter",
    "Functions",
    "Goal",
    "Graph",
    "Hasher",
    "HeldOut",
    "Index",
    "JsonFields",
    "JsonLines",
    "KMeans",
    "KeyList",
    "Observations",
    "PackedWords",
    "Pairs",
    "Population",
    "Posted",
    "Ragged",
    "RaggedKind",
    "Reached",
    "Reader",
    "Role",
    "SampledRows",
    "Simulation",
    "Strategy",
    "Transaction",
    "Verdict",
    "Writer",
    "calibration",
    "candidates",
    "clusters",
    "conjoin",
    "create",
    "held_out",
    "invisible",
    "item_hashes",
    "json_fields",
    "json_lines",
    "json_rows",
    "json_texts",
    "keyword_terms",
    "nilsimsa",
    "observe",
    "pairs",
    "project",
    "queries",
    "query",
    "random_matrix",
    "sample_distances",
    "sample_items",
    "sample_rows",
    "search_one",
    "sets",
    "sets_of_texts",
    "settle",
    "simhash",
    "sparse_vectors",
    "spellings",
    "spelt",
    "stored_distances",
    "tlsh",
    "unspaced",
    "verify",
]

VERSION: str
FORMAT_VERSION: int
UNICODE_VERSION: str

# What Python passes in

_T_co = TypeVar("_T_co", covariant=True)
_Guarantee: TypeAlias = Literal["measured", "proven", "exact"]
_Keys: TypeAlias = NDArray[np.int64] | list[str]
#: An array of `int64` or of `str` objects.
_KeyArray: TypeAlias = NDArray[Any]
#: JSON for each item, or `None` for one without a payload.
_Payloads: TypeAlias = list[str | None]

@type_check_only
class _Batch(Protocol):
    """Rows of `float32` or of packed bits, with `dim` coordinates or bits each, or other items."""

    @property
    def data(self) -> NDArray[np.float32] | NDArray[np.uint8] | Ragged: ...
    @property
    def dim(self) -> int: ...

@type_check_only
class _MatchRule(Protocol):
    @property
    def radius(self) -> float: ...
    @property
    def recall(self) -> float: ...

@type_check_only
class _Shingles(Protocol):
    @property
    def unit(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def normalize(self) -> bool: ...
    @property
    def symbols(self) -> bool: ...
    @property
    def ignores_invisible(self) -> bool | None: ...

@type_check_only
class _Progress(Protocol):
    def __call__(self, stage: str, done: int, total: int, /) -> None: ...

@type_check_only
class _Planner(Protocol):
    """What upkeep asks about the transaction that this was made for. Plans are JSON."""

    def row_cost(self) -> tuple[float, float]:
        """The nanoseconds that a scan takes for a row, and for each of its bytes."""

    def choose(self, may_have_graph: bool, /) -> str:
        """The plan for the live rows."""

    def grow(self, share: float, /) -> str:
        """The present cells, with the buckets that the rows call for, or this `share` more."""

    def check_room(self) -> None:
        """Refuses more rows than the present plan has room for."""

    def survey(
        self, share: float, has_unlike_changes: bool, /
    ) -> tuple[bytes, float | None, str | None]:
        """The stored calibration, if any, with this `share` of its queries surveyed anew; how many
        times dearer queries have become; and the plan without its graph, if that does not pay."""

@type_check_only
class _Callbacks(Protocol):
    def advise(self, plan: str, recall: float, k: int | None, calibration: bytes | None, /) -> str:
        """How to probe, in JSON. If the recall may be measured, `k` and `calibration` are given."""

    def planner(self, reader: Reader, progress: _Progress | None, /) -> _Planner: ...

@type_check_only
class _MakeAnswer(Protocol[_T_co]):
    def __call__(
        self,
        keys: _KeyArray,
        distances: NDArray[np.float64],
        guarantee: _Guarantee,
        examined: int,
        /,
    ) -> _T_co: ...

@final
class Ragged:
    """Sets, sparse vectors or texts, in the form that is stored."""

    @staticmethod
    def unpack(
        bytes: NDArray[np.uint8], offsets: NDArray[np.int64], kind: RaggedKind
    ) -> Ragged: ...
    def pack(self) -> PackedWords: ...
    def take(self, rows: NDArray[np.int64]) -> Ragged: ...
    def salted(self, salts: NDArray[np.uint64]) -> Ragged:
        """Sets of one salt are as similar as before, and those of two share nothing."""

    def __len__(self) -> int: ...
    @property
    def kind(self) -> RaggedKind: ...
    @property
    def nbytes(self) -> int: ...

@final
class RaggedKind:
    SETS: ClassVar[RaggedKind]
    SPARSE: ClassVar[RaggedKind]
    TEXTS: ClassVar[RaggedKind]

def spellings(texts: list[str], ignore_case: bool) -> Ragged: ...
def spelt(stored: bytes) -> bytes:
    """The text of a stored form, as UTF-8 in which lone surrogates may stand."""

def sets(
    items: list[Any], shingles: _Shingles, hashed: type, threads: int, progress: _Progress | None
) -> Ragged:
    """The sorted token hashes of texts or collections. Arrays of the type `hashed` hold such hashes
    already."""

def sets_of_texts(
    bytes: NDArray[np.uint8],
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    shingles: _Shingles,
    threads: int,
) -> Ragged:
    """`sets` for texts that lie in one array of UTF-8."""

def invisible(points: list[int]) -> list[bool]:
    """Whether each code point is a mark that is not seen, such as a soft hyphen."""

def keyword_terms(text: str, language: str | None) -> list[int]:
    """The terms of a query by keywords."""

def unspaced(points: list[int]) -> list[bool]:
    """Whether each code point is a letter of a script that is written without spaces."""

@final
class JsonLines:
    """The lines that are not blank, each with its line break."""

    @property
    def starts(self) -> NDArray[np.int64]: ...
    @property
    def ends(self) -> NDArray[np.int64]: ...
    @property
    def numbers(self) -> NDArray[np.int64]:
        """How many lines stand before each, blank ones too."""

    @property
    def count(self) -> int:
        """How many lines there are, blank ones too."""

def json_lines(block: NDArray[np.uint8]) -> JsonLines: ...

@final
class JsonFields:
    @property
    def texts(self) -> NDArray[np.uint8]: ...
    @property
    def starts(self) -> NDArray[np.int64]: ...
    @property
    def ends(self) -> NDArray[np.int64]: ...
    @property
    def values(self) -> str:
        """One JSON array with the other values, line after line."""

    @property
    def unread(self) -> list[int]:
        """The lines that are unusual in any way, and are left to Python."""

def json_fields(
    block: NDArray[np.uint8],
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    *,
    text: Sequence[str],
    values: Sequence[str],
    threads: int,
) -> JsonFields:
    """From each line, the string at the path `text`, and the `values` with these names."""

@type_check_only
class _SparseRows(Protocol):
    @property
    def offsets(self) -> NDArray[np.int64]: ...
    @property
    def columns(self) -> NDArray[np.int64]: ...
    @property
    def weights(self) -> NDArray[np.float64]: ...

def sparse_vectors(pieces: Iterable[dict[Any, Any] | _SparseRows], threads: int) -> Ragged: ...

@final
class PackedWords:
    """The words of all items end to end, and how many each has."""

    @property
    def words(self) -> NDArray[np.uint64]: ...
    @property
    def lengths(self) -> NDArray[np.int64]: ...

@final
class Filter:
    """A condition on payloads. Operands are JSON, and a test of a missing field fails."""

    @staticmethod
    def all(parts: list[Filter]) -> Filter: ...
    @staticmethod
    def any(parts: list[Filter]) -> Filter: ...
    def negated(self) -> Filter: ...
    @staticmethod
    def exists(name: str) -> Filter: ...
    @staticmethod
    def one_of(name: str, operands: list[str]) -> Filter: ...
    @staticmethod
    def of_kind(name: str, kind: int) -> Filter:
        """Null, booleans, numbers, strings, lists and objects are the kinds from 0 on."""

    @staticmethod
    def contains(name: str, operands: list[str]) -> Filter: ...
    @staticmethod
    def prefix(name: str, start: str) -> Filter: ...
    @staticmethod
    def substring(name: str, part: str, *, ignores_case: bool = False) -> Filter: ...
    @staticmethod
    def within(
        name: str,
        *,
        above: str | None = None,
        at_least: str | None = None,
        below: str | None = None,
        at_most: str | None = None,
        are_instants: bool = False,
    ) -> Filter: ...

def json_rows(
    names: list[str], columns: list[list[Any]], count: int, other: Callable[[int], str]
) -> list[str]: ...
def json_texts(values: list[Any], other: Callable[[int, Any], str]) -> list[str]:
    """`other` gets the position and the value of each that is not made of plain Python values."""

# The index and its writes

def create(path: os.PathLike[str], settings: str) -> None: ...

@final
class Conflict:
    """What becomes of a key that both of two merged indexes have."""

    REFUSE: ClassVar[Conflict]
    KEEP: ClassVar[Conflict]
    REPLACE: ClassVar[Conflict]

@final
class Counts:
    """The size and the condition of an index. `tail` rows are in no bucket yet."""

    @property
    def format(self) -> int: ...
    @property
    def dim(self) -> int | None: ...
    @property
    def is_sparse(self) -> bool: ...
    @property
    def key_kind(self) -> Literal["int", "str"] | None: ...
    @property
    def largest_key(self) -> int | None: ...
    @property
    def live(self) -> int: ...
    @property
    def removed(self) -> int: ...
    @property
    def tail(self) -> int: ...
    @property
    def planned(self) -> int | None: ...
    @property
    def item_bytes(self) -> int: ...
    @property
    def bucket_bytes(self) -> int: ...

@disjoint_base
class Reader:
    """One source of reads: the newest commit, a pinned one, or a transaction."""

    def is_inherited(self) -> bool: ...
    def has_files_of(self, other: Reader) -> bool: ...
    def pin(self) -> Reader:
        """A reader that stays on this one's commit if that is pinned, and else on the newest."""

    def release(self) -> None:
        """Lets go of a pinned commit."""

    def file_bytes(self) -> int: ...
    def settings(self) -> str: ...
    def plan(self) -> str | None: ...
    def counts(self) -> Counts: ...
    def unfinished_jobs(self) -> list[str]: ...
    def keys(self, filter: Filter | None) -> _KeyArray: ...
    def count(self, keys: _Keys) -> int: ...
    def count_where(self, filter: Filter) -> int: ...
    def count_by(self, name: str, filter: Filter | None) -> list[tuple[bytes, int]]:
        """Each value as JSON, the commonest first."""

    def page(
        self, filter: Filter | None, start: tuple[int, int] | None, offset: int, limit: int
    ) -> tuple[Exported, tuple[int, int] | None]:
        """With where the next page starts: a count of renumberings, and a row."""

    def keywords(self) -> tuple[list[str], str | None] | None:
        """Their fields and their language."""

    def field_kinds(self, names: list[str]) -> list[int]:
        """For each, a bit for each kind of value that it may hold, and 8 higher of element."""

    def items(self, keys: _Keys) -> list[bytes | None]: ...
    def payloads(self, keys: _Keys) -> list[bytes | None]: ...
    def metadata(self, name: bytes) -> bytes | None: ...
    def all_metadata(self) -> list[tuple[bytes, bytes]]: ...
    def last_run(self) -> str | None: ...
    def check(self) -> None: ...
    def backup(self, path: os.PathLike[str]) -> None: ...
    def export(self, filter: Filter | None, take: Callable[[Exported], None]) -> int: ...

@disjoint_base
class Writer(Reader):
    """Each method is a whole write. One that fails before it has written leaves a transaction as it
    was, and one that fails later rolls it back."""

    def add(
        self,
        batch: _Batch,
        keys: _Keys | None,
        payloads: _Payloads | None,
        progress: _Progress | None,
    ) -> _KeyArray: ...
    def add_new(
        self,
        batch: _Batch,
        keys: _Keys | None,
        payloads: _Payloads | None,
        rule: _MatchRule,
        filter: Filter | None,
        progress: _Progress | None,
    ) -> Additions: ...
    def remove(self, keys: _Keys) -> int: ...
    def remove_where(self, filter: Filter) -> int: ...
    def set_payloads(self, keys: _Keys, payloads: _Payloads) -> None: ...
    def edit_payloads(
        self, chosen: _Keys | Filter, fields: list[tuple[str, str | None]], most_bytes: int
    ) -> int:
        """A field has its value as JSON, or `None` if it is to be dropped."""

    def index_keywords(self, fields: list[str], language: str | None) -> None: ...
    def merge(self, other: Reader, on_conflict: Conflict) -> int: ...
    def optimize(self) -> None: ...
    def set_queries(self, batch: _Batch, most: int) -> None: ...
    def set_metadata(self, entries: list[tuple[bytes, str | None]]) -> None:
        """`None` deletes a name."""

    def count_keys_above(self, key: int) -> None: ...
    def set_last_run(self, text: str) -> None: ...

@final
class Index(Writer):
    """It reads the newest commit, and makes each write in a transaction of its own."""

    def __new__(
        cls,
        path: os.PathLike[str],
        *,
        durable: bool,
        headroom: int,
        thresholds: str,
        threads: int,
        timeout: float | None,
        callbacks: _Callbacks,
    ) -> Index: ...
    def with_timeout(self, timeout: float) -> Index: ...
    def begin(self) -> Transaction: ...

@final
class Transaction(Writer):
    """Only the thread that began it can use it. It does its upkeep when a read or the commit needs
    that, and is rolled back when it is dropped."""

    def is_on_this_thread(self) -> bool: ...
    def require_open(self) -> None: ...
    def commit(self) -> None: ...
    def roll_back(self) -> None: ...

@final
class Exported:
    """Some of the stored rows."""

    @property
    def keys(self) -> _KeyArray: ...
    @property
    def items(self) -> list[bytes]: ...
    @property
    def payloads(self) -> list[bytes | None]: ...

# Queries

@final
class Goal:
    """What a query asks for."""

    @staticmethod
    def top(k: int) -> Goal: ...
    @staticmethod
    def within(radius: float, limit: int = ...) -> Goal: ...
    @staticmethod
    def near(radius: float, c: float) -> Goal: ...
    @staticmethod
    def nearest(c: float) -> Goal: ...

@final
class Strategy:
    """How a recall may be reached."""

    MEASURED: ClassVar[Strategy]
    PROVEN: ClassVar[Strategy]
    SCAN: ClassVar[Strategy]

@final
class Answers:
    """The hits of all queries end to end. The lists have an entry for each query."""

    @property
    def keys(self) -> _KeyArray: ...
    @property
    def distances(self) -> NDArray[np.float64]: ...
    @property
    def scores(self) -> NDArray[np.float64] | None: ...
    @property
    def offsets(self) -> NDArray[np.int64]: ...
    @property
    def payloads(self) -> list[bytes | None] | None: ...
    @property
    def examined(self) -> list[int]: ...
    @property
    def guarantees(self) -> list[_Guarantee]: ...

@final
class KeyList:
    def __new__(cls, keys: _Keys) -> KeyList: ...
    @staticmethod
    def of_plain(keys: object, longest: int) -> KeyList | None:
        """From a list, set or array of just `int`, or of just `str` of up to `longest` bytes."""

def query(
    reader: Reader,
    target: _Batch | KeyList | None,
    goal: Goal,
    *,
    recall: float,
    strategy: Strategy,
    filters: Sequence[Filter | None] = ...,
    among: Sequence[KeyList | None] = ...,
    excluded: Sequence[KeyList | None] = ...,
    absent: KeyList | None = None,
    keywords: list[str] | None = None,
    keyword_weight: float = 0.0,
    groups: tuple[str, int] | None = None,
    payloads: bool = False,
) -> Answers:
    """A `KeyList` as the target names stored items. `filters`, `among` and `excluded` have no
    entry, one for all queries, or one for each. `absent` items count as removed. `groups` are a
    field and a size."""

def search_one(
    reader: Reader, query: object, k: object, recall: object, make: _MakeAnswer[_T_co]
) -> _T_co | None:
    """The top `k` for one plain array, or `None` if any argument needs Python's checks."""

# Matching stored items with each other

@final
class Pairs:
    """`left` and `right` are positions in `keys`."""

    @property
    def keys(self) -> _KeyArray: ...
    @property
    def left(self) -> NDArray[np.uint32]: ...
    @property
    def right(self) -> NDArray[np.uint32]: ...
    @property
    def distances(self) -> NDArray[np.float64]: ...
    @property
    def guarantee(self) -> _Guarantee: ...

@final
class Clusters:
    """Their keys end to end."""

    @property
    def keys(self) -> _KeyArray: ...
    @property
    def offsets(self) -> NDArray[np.int64]: ...
    @property
    def guarantee(self) -> _Guarantee: ...

@final
class Additions:
    """For each item, its own key if it was added, and otherwise that of its match."""

    @property
    def added(self) -> NDArray[np.bool_]: ...
    @property
    def keys(self) -> _KeyArray: ...
    @property
    def distances(self) -> NDArray[np.float64]: ...
    @property
    def guarantee(self) -> _Guarantee: ...

def pairs(
    reader: Reader, rule: _MatchRule, filter: Filter | None, most: int, progress: _Progress | None
) -> Pairs: ...
def clusters(
    reader: Reader, rule: _MatchRule, filter: Filter | None, progress: _Progress | None
) -> Clusters: ...

# Calibration

@final
class Population:
    """The rows that a sample is drawn from."""

    LIVE: ClassVar[Population]
    HELD_OUT: ClassVar[Population]
    RECENT: ClassVar[Population]
    REMOVED: ClassVar[Population]

@final
class SampledRows:
    """Their numbers, and their stored forms end to end."""

    @property
    def rows(self) -> list[int]: ...
    @property
    def items(self) -> bytes: ...

@final
class HeldOut:
    """Stored items that can serve as queries."""

    @property
    def keys(self) -> _KeyArray: ...
    @property
    def keys_with_copies(self) -> _KeyArray: ...

@final
class Observations:
    """What it takes to find the true neighbours of some queries."""

    @property
    def nearest(self) -> NDArray[np.float32]: ...
    @property
    def nearer(self) -> NDArray[np.float32]: ...
    @property
    def score(self) -> NDArray[np.float32]: ...
    @property
    def gap(self) -> NDArray[np.float32]: ...
    @property
    def width(self) -> NDArray[np.float32]: ...
    @property
    def estimate(self) -> NDArray[np.float32]: ...
    @property
    def unit(self) -> NDArray[np.float32]: ...
    @property
    def walk_needs(self) -> NDArray[np.uint8]: ...
    @property
    def walk_limits(self) -> NDArray[np.uint8]: ...
    @property
    def walk_costs(self) -> NDArray[np.uint16]: ...
    @property
    def efforts(self) -> list[float]: ...
    @property
    def rows(self) -> list[float]: ...

def sample_rows(
    reader: Reader, count: int, population: Population, *, distinct: bool, stream: str
) -> SampledRows: ...
def sample_items(reader: Reader, count: int) -> list[bytes]: ...
def stored_distances(reader: Reader, queries: int, rows: int) -> NDArray[np.float64]: ...
def held_out(reader: Reader, count: int, copies: float) -> HeldOut: ...
def observe(
    reader: Reader,
    batch: _Batch,
    *,
    own: Sequence[int],
    neighbours: int,
    recall: float,
    copies: float | None,
    progress: _Progress | None,
) -> Observations: ...
def queries(reader: Reader) -> bytes | None: ...
def calibration(reader: Reader) -> bytes | None: ...

# The steps of a join whose items are spread over partitions

@final
class Role:
    """Among which earlier rows a row looks for matches: none, all, or all but followers."""

    BYSTANDER: ClassVar[Role]
    LEADER: ClassVar[Role]
    FOLLOWER: ClassVar[Role]
    def __int__(self) -> int: ...

@final
class Verdict:
    """An open row's matches are not all known, or it matches an open row."""

    KEPT: ClassVar[Verdict]
    OPEN: ClassVar[Verdict]
    DROPPED: ClassVar[Verdict]
    def __int__(self) -> int: ...

@final
class Posted:
    """The postings of some items, item after item."""

    @property
    def buckets(self) -> NDArray[np.uint64]: ...
    @property
    def keys(self) -> NDArray[np.uint64]: ...

@final
class Candidates:
    """Pairs of ids; the rows that met the limit; and all rows of their buckets."""

    @property
    def earlier(self) -> NDArray[np.int64]: ...
    @property
    def later(self) -> NDArray[np.int64]: ...
    @property
    def cut(self) -> NDArray[np.int64]: ...
    @property
    def crowded(self) -> NDArray[np.int64]: ...

@final
class Hasher:
    """Puts items in the buckets that an index with the same plan and seed would."""

    def __new__(cls, plan: str, seed: int, sample: _Batch) -> Hasher: ...
    def widened_radii(self, batch: _Batch, radius: float) -> NDArray[np.float64]: ...
    def post(self, batch: _Batch, rung: str) -> Posted: ...

def item_hashes(batch: _Batch, metric: str) -> NDArray[np.uint64]: ...
def candidates(
    *,
    buckets: NDArray[np.uint64],
    keys: NDArray[np.uint64],
    item_hashes: NDArray[np.uint64],
    ids: NDArray[np.int64],
    roles: NDArray[np.uint8],
    rung: str,
    limit: int | None,
) -> Candidates:
    """`roles` holds the number of each posting's `Role`."""

def verify(
    left: _Batch,
    right: _Batch,
    *,
    left_positions: NDArray[np.uint32],
    right_positions: NDArray[np.uint32],
    metric: str,
    radius: float,
) -> NDArray[np.float64]:
    """The distance of each pair, or infinity beyond the `radius`."""

def settle(states: NDArray[np.uint8], left: NDArray[np.int64], right: NDArray[np.int64]) -> None:
    """Updates `states`, the number of each row's `Verdict`, by these matches."""

# Hashes, maps and digests that need no index

@final
class Functions:
    """Functions that are drawn from a hash family."""

    def __new__(cls, description: str, count: int, seed: int) -> Functions: ...
    def hash(self, batch: _Batch, threads: int) -> NDArray[np.uint32]: ...

@final
class KMeans:
    def __new__(cls, batch: _Batch, k: int, seed: int, threads: int) -> KMeans: ...
    def centroids(self) -> NDArray[np.float32]: ...
    def hash(self, batch: _Batch, threads: int) -> NDArray[np.uint32]: ...

@final
class Curve:
    """Hilbert's curve or the Z-order. A key is big-endian, in whole words."""

    def __new__(cls, *, is_hilbert: bool, dim: int, bits: int) -> Curve: ...
    def encode(self, points: NDArray[np.uint32], threads: int) -> NDArray[np.uint64]: ...
    def decode(self, keys: NDArray[np.uint64], threads: int) -> NDArray[np.uint32]: ...

def conjoin(values: NDArray[np.int64], k: int) -> NDArray[np.int64]: ...
def random_matrix(rows: str, count: int, dim: int, seed: int) -> NDArray[np.float32]: ...
def project(batch: _Batch, matrix: NDArray[Any], threads: int) -> NDArray[Any]: ...
def sample_distances(
    batch: _Batch, metric: str, queries: int, rows: int
) -> NDArray[np.float64]: ...
def simhash(sets: Ragged, threads: int) -> NDArray[np.uint64]: ...
def nilsimsa(data: NDArray[np.uint8]) -> bytes: ...
def tlsh(data: NDArray[np.uint8]) -> str: ...

# Cascades

@final
class Simulation:
    """A model of spreading, and how it is run."""

    def __new__(
        cls, *, p: float, decays: bool, per_edge: bool, rate: float, runs: int, seed: int
    ) -> Simulation: ...

@final
class Edges:
    """The two ends of each."""

    @property
    def sources(self) -> NDArray[np.uint32]: ...
    @property
    def targets(self) -> NDArray[np.uint32]: ...

@final
class Reached:
    """The nodes that some cascade reached, and how many did."""

    @property
    def nodes(self) -> NDArray[np.uint32]: ...
    @property
    def counts(self) -> NDArray[np.uint64]: ...

@final
class Graph:
    def __new__(
        cls, nodes: int, sources: NDArray[np.uint32], targets: NDArray[np.uint32]
    ) -> Graph: ...
    def __len__(self) -> int: ...
    def edges(self) -> Edges: ...
    def layers(self, origin: int, depth: int) -> list[NDArray[np.uint32]]: ...
    def sizes(
        self, simulation: Simulation, origin: int | None, cap: int, threads: int
    ) -> NDArray[np.int64]: ...
    def reached(self, simulation: Simulation, origin: int, threads: int) -> Reached: ...
