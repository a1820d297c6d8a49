"""The parameters of Indyk and Motwani's scheme for (c, r)-near neighbours."""

from __future__ import annotations

import math

import numpy as np

from ..._common import checks
from ..._errors import InputError, warn
from ..._naming import public
from ...families import Family
from ...families._basic import Basic, check_size, parameters_of
from ...families._laws import Law
from .._shared import cost_model
from .._shared.ladder import Rung
from .key import RAW, Digit, TableKey, in_any
from .plan import Tables, TablesSpec

_MAX_TABLES = 4096
_MAX_DRAWS = 65_535
#: Eight digits of eight bits: more would make a finer ladder, but add false collisions.
_DIGITS = 8
_LEAST_MISS = 1e-15
#: A plan that is given no n states its size for so many.
_USUAL_ROWS = 1_000_000


@public
class Textbook(Tables):
    """The tables that `textbook` and `amplified` give."""

    @property
    def rho(self) -> float:
        """The family's exponent ρ."""
        return self._spec.rho or 0.0

    @property
    def k(self) -> int:
        """How many hash functions make a table's key."""
        return self._spec.key.draws

    @property
    def L(self) -> int:
        """How many tables there are."""
        return self.tables


@public
def textbook(family: Family, n: int, r: float, c: float, delta: float = 0.05) -> Textbook:
    """The plan that finds an item within `r` with probability 1 − `delta`, while in each table
    at most one of `n` items beyond `c * r` is expected to share all the query's draws.

    With p₁ the least collision probability of `family` at r, and p₂ the greatest at c·r:
    ρ = ln p₁ / ln p₂, k = ⌈ln n / ln(1/p₂)⌉ and L = ⌈ln δ / ln(1 − p₁^k)⌉, about n^ρ·ln(1/δ).
    Only the family's law counts: an index draws its own functions, from its own seed.

    Under `Grid` and `Thresholds`, that p₂ may be too near p₁ for any plan. It then warns, and takes
    the least collision probability at c·r. The recall holds, but buckets may have more far items.
    """
    law, width = _law_of(family)
    n, r, c = checks.integer("n", n, 1, 2**32), checks.positive("r", r), checks.ratio(c)
    delta = checks.real("delta", delta, "between 0 and 1", lambda delta: _LEAST_MISS <= delta < 1)
    near, usual = family.collision_probability([r, c * r]).tolist()
    if not 0 < near < 1 or near <= usual:
        raise InputError(
            f"the family cannot tell r={r} from c*r: they collide with {near} and {usual}"
        )

    def sizes(far: float) -> tuple[int, int]:
        k = max(1, math.ceil(math.log(n) / -_log(far)))
        return k, math.ceil(min(math.log(delta) / math.log1p(-max(near**k, 1e-300)), 1e18))

    most = law.most_collision(c * r, width)
    is_bounded = most < near and _are_possible(law, *sizes(most))
    k, tables = sizes(far := most if is_bounded else usual)
    if k > _MAX_DRAWS or tables > _MAX_TABLES:
        raise InputError(
            f"this plan needs k={k:,} and L={tables:,}, but the limits are {_MAX_DRAWS:,} and "
            f"{_MAX_TABLES:,}; raise c or delta, or change the family's width"
        )
    check_size(law, k * tables)
    if not is_bounded:
        warn(
            f"items beyond c*r may collide with probability {most:.4g}, "
            f"and those within r with only {near:.4g}, so no plan within the limits keeps the far "
            "ones out of a bucket; this one keeps its recall, but may be slow"
        )
    key = TableKey(law, _digits(law, width, k))
    return _plan(key, tables, r, 1 - delta, rows=n, rho=math.log(near) / _log(far))


@public
def amplified(family: Family, k: int, L: int, r: float) -> Textbook:
    """The plan with `L` tables, each keyed by `k` functions: LSH with `L` bands of `k` rows.

    Its recall is the probability of finding an item at the distance `r`, about 1 − (1 − p₁^k)^L.
    It has no c, and so its `rho` is 0. Otherwise it is like a plan from `textbook`.
    """
    law, width = _law_of(family)
    k, tables = checks.integer("k", k, 1, _MAX_DRAWS), checks.integer("L", L, 1, _MAX_TABLES)
    check_size(law, k * tables)
    near = family.collision_probability(r := checks.positive("r", r))
    # The index's own sum for this probability may round the other way.
    recall = float(in_any(tables, np.array(near**k))) * (1 - 1e-9)
    if recall < _LEAST_MISS:
        raise InputError(f"with k={k} and L={tables}, items at r={r} are never found; lower k or r")
    return _plan(TableKey(law, _digits(law, width, k)), tables, r, recall, rows=_USUAL_ROWS, rho=0)


def _law_of(family: Family) -> tuple[Law, float | None]:
    if not isinstance(family, Basic):
        raise checks.refuse("family", "a family of nearhash.families, not amplified", family)
    return parameters_of(family)


def _log(probability: float) -> float:
    return math.log(probability) if probability > 0 else -math.inf


def _are_possible(law: Law, k: int, tables: int) -> bool:
    try:
        check_size(law, k * tables)
    except InputError:
        return False
    return k <= _MAX_DRAWS and tables <= _MAX_TABLES


def _plan(
    key: TableKey, tables: int, r: float, recall: float, *, rows: int, rho: float
) -> Textbook:
    rungs = [Rung(0, depth, depth, 0) for depth in reversed(key.ends[1:])]
    spec = TablesSpec(
        rho=rho,
        tables=tables,
        recall=recall,
        radius=r,
        key=key,
        rungs=tuple(key.ladder(tables, rungs, recall, r)),
        rows=rows,
        tail=cost_model.FEWEST_IN_TAIL,
        costs=None,
    )
    return Textbook(spec)


def _digits(law: Law, width: float | None, k: int) -> tuple[Digit, ...]:
    if law.is_binary and k <= 64:
        return (RAW,) * k
    count = min(k, _DIGITS)
    bits = min(32, 64 // count)
    return tuple(Digit(bits, (k + i) // count, width) for i in range(count))
