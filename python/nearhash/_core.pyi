"""The Rust core. It stores items and runs plans, which Python checks and chooses.

Settings, plans and rungs cross as the JSON that is stored. Long calls release the GIL, stop at
Ctrl-C, and tell `progress` how far they are. Arrays are contiguous, and results flat.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Literal, Protocol, TypeAlias, TypeVar, final, type_check_only

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "FORMAT_VERSION",
    "UNICODE_VERSION",
    "Additions",
    "Answers",
    "Attempts",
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
    "KMeans",
    "Observations",
    "PackedWords",
    "Pairs",
    "Population",
    "Posted",
    "Ragged",
    "Reached",
    "Role",
    "SampledRows",
    "Simulation",
    "Strategy",
    "Verdict",
    "add_new",
    "backup",
    "calibration",
    "candidates",
    "check",
    "clusters",
    "conjoin",
    "create",
    "export",
    "held_out",
    "item_hashes",
    "json_rows",
    "json_texts",
    "merge",
    "nilsimsa",
    "observe",
    "pairs",
    "project",
    "queries",
    "query",
    "random_matrix",
    "sample_distances",
    "sample_rows",
    "search_one",
    "set_calibration",
    "set_queries",
    "sets",
    "settle",
    "simhash",
    "sparse_vectors",
    "tlsh",
    "verify",
]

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

@type_check_only
class _Progress(Protocol):
    def __call__(self, stage: str, done: int, total: int, /) -> None: ...

@type_check_only
class _Advisor(Protocol):
    """Says in JSON how to probe. If the recall may be measured, `k` and `calibration` are given."""

    def __call__(
        self, plan: str, recall: float, k: int | None, calibration: bytes | None, /
    ) -> str: ...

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
    """Sets or sparse vectors, in the form that is stored."""

    @staticmethod
    def unpack(
        bytes: NDArray[np.uint8], offsets: NDArray[np.int64], *, is_sparse: bool
    ) -> Ragged: ...
    def pack(self) -> PackedWords: ...
    def __len__(self) -> int: ...
    @property
    def is_sparse(self) -> bool: ...
    @property
    def nbytes(self) -> int: ...

def sets(
    items: list[Any], shingles: _Shingles, hashed: type, threads: int, progress: _Progress | None
) -> Ragged:
    """The sorted token hashes of texts or collections. Arrays of the type `hashed` hold such hashes
    already."""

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
    def contains(name: str, operand: str) -> Filter: ...
    @staticmethod
    def within(
        name: str,
        *,
        above: str | None = None,
        at_least: str | None = None,
        below: str | None = None,
        at_most: str | None = None,
    ) -> Filter: ...

def json_rows(
    names: list[str], columns: list[list[Any]], count: int, other: Callable[[int], str]
) -> list[str]: ...
def json_texts(values: list[Any], other: Callable[[int, Any], str]) -> list[str]:
    """`other` gets the position and the value of each that is not made of plain Python values."""

# The index and its writes

def create(path: os.PathLike[str], settings: str) -> None: ...

@final
class Attempts:
    """Whether the caller runs a write again if it outgrows the memory map."""

    ONE: ClassVar[Attempts]
    MANY: ClassVar[Attempts]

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
    def live(self) -> int: ...
    @property
    def removed(self) -> int: ...
    @property
    def tail(self) -> int: ...
    @property
    def planned(self) -> int | None: ...
    @property
    def plan_stamp(self) -> int | None: ...
    @property
    def uncalibrated(self) -> int | None: ...
    @property
    def recent_payloads(self) -> int: ...
    @property
    def item_bytes(self) -> int: ...
    @property
    def bucket_bytes(self) -> int: ...

@final
class Index:
    """An open index. Writes need this thread's transaction, which its reads then see."""

    def __new__(
        cls,
        path: os.PathLike[str],
        *,
        durable: bool,
        headroom: int,
        threads: int,
        advisor: _Advisor,
    ) -> Index: ...
    def is_inherited(self) -> bool: ...

    # Reading
    def settings(self) -> str: ...
    def plan(self) -> str | None: ...
    def counts(self) -> Counts: ...
    def keys(self, filter: Filter | None) -> _KeyArray: ...
    def count(self, keys: _Keys) -> int: ...
    def count_where(self, filter: Filter) -> int: ...
    def items(self, keys: _Keys) -> list[bytes | None]: ...
    def payloads(self, keys: _Keys) -> list[bytes | None]: ...

    # Transactions
    def in_transaction(self) -> bool: ...
    def begin(self, attempts: Attempts) -> None: ...
    def erase_after_commit(self) -> None: ...
    def commit(self) -> None: ...
    def rollback(self) -> None: ...
    def fail(self) -> None: ...

    # Rows
    def add(
        self,
        batch: _Batch,
        keys: _Keys | None,
        payloads: _Payloads | None,
        progress: _Progress | None,
    ) -> _KeyArray: ...
    def remove(self, keys: _Keys) -> int: ...
    def set_payloads(self, keys: _Keys, payloads: _Payloads) -> int | None:
        """If a key is missing, it writes nothing and returns that one's position."""

    def last_run(self) -> str | None: ...
    def set_last_run(self, text: str) -> None: ...
    def flush_terms(self, progress: _Progress | None) -> None: ...
    def check_rows(self) -> None: ...

    # Buckets, and the samples that their plans are chosen from
    def flush(self, progress: _Progress | None) -> None: ...
    def split_buckets(self, plan: str, progress: _Progress | None) -> None: ...
    def rebuild(self, plan: str, progress: _Progress | None) -> None: ...
    def sample_items(self, count: int) -> list[bytes]: ...
    def sample_distances(self, queries: int, rows: int) -> NDArray[np.float64]: ...

@final
class Exported:
    """Some of the stored rows."""

    @property
    def keys(self) -> _KeyArray: ...
    @property
    def items(self) -> list[bytes]: ...
    @property
    def payloads(self) -> list[bytes | None]: ...

def export(index: Index, filter: Filter | None, take: Callable[[Exported], None]) -> int: ...
def check(index: Index) -> None: ...
def backup(index: Index, path: os.PathLike[str]) -> None: ...
def merge(index: Index, other: Index, on_conflict: Conflict) -> int: ...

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
    def offsets(self) -> NDArray[np.int64]: ...
    @property
    def payloads(self) -> list[bytes | None] | None: ...
    @property
    def examined(self) -> list[int]: ...
    @property
    def guarantees(self) -> list[_Guarantee]: ...

def query(
    index: Index,
    batch: _Batch,
    goal: Goal,
    *,
    recall: float,
    strategy: Strategy,
    filter: Filter | None = None,
    among: _Keys | None = None,
    without: _Keys | None = None,
    payloads: bool = False,
) -> Answers: ...
def search_one(
    index: Index, query: object, k: object, recall: object, make: _MakeAnswer[_T_co]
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
    index: Index, rule: _MatchRule, filter: Filter | None, most: int, progress: _Progress | None
) -> Pairs: ...
def clusters(
    index: Index, rule: _MatchRule, filter: Filter | None, progress: _Progress | None
) -> Clusters: ...
def add_new(
    index: Index,
    batch: _Batch,
    keys: _Keys | None,
    payloads: _Payloads | None,
    rule: _MatchRule,
    upkeep: Callable[[], None],
    progress: _Progress | None,
) -> Additions: ...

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
    def efforts(self) -> list[float]: ...
    @property
    def rows(self) -> list[float]: ...

def sample_rows(
    index: Index, count: int, population: Population, *, distinct: bool, stream: str
) -> SampledRows: ...
def held_out(index: Index, count: int, copies: float) -> HeldOut: ...
def observe(
    index: Index,
    batch: _Batch,
    *,
    own: Sequence[int],
    neighbours: int,
    recall: float,
    copies: float | None,
    progress: _Progress | None,
) -> Observations: ...
def queries(index: Index) -> bytes | None: ...
def set_queries(index: Index, batch: _Batch, most: int) -> None: ...
def calibration(index: Index) -> bytes | None: ...
def set_calibration(index: Index, calibration: bytes) -> None: ...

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
