"""The parameters of Indyk and Motwani's scheme for (c, r)-near neighbours."""

from __future__ import annotations

import math

from ..._common import checks
from ..._errors import InputError
from ..._naming import public
from ...families import Family
from ...families._basic import Basic, check_size, parameters_of
from ...families._laws import Law
from .._shared import cost_model
from .._shared.ladder import Rung
from .key import RAW, Digit, TableKey
from .plan import Tables, TablesSpec

_MAX_TABLES = 4096
_MAX_DRAWS = 65_535
#: Eight digits of eight bits: more would make a finer ladder, but add false collisions.
_DIGITS = 8


@public
class Textbook(Tables):
    """The tables that `textbook` gives."""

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

    With p₁ and p₂ the collision probabilities of `family` at r and at c·r:
    ρ = ln p₁ / ln p₂, k = ⌈ln n / ln(1/p₂)⌉ and L = ⌈ln δ / ln(1 − p₁^k)⌉, about n^ρ·ln(1/δ).
    Only the family's law counts: an index draws its own functions, from its own seed.
    """
    if not isinstance(family, Basic):
        raise checks.refuse("family", "a family of nearhash.families, not amplified", family)
    n, r, c = checks.integer("n", n, 1, 2**32), checks.positive("r", r), checks.ratio(c)
    delta = checks.real("delta", delta, "between 0 and 1", lambda delta: 1e-15 <= delta < 1)
    near, far = family.collision_probability([r, c * r]).tolist()
    if not 0 < near < 1 or near <= far:
        raise InputError(
            f"the family cannot tell r={r} from c*r: they collide with {near} and {far}"
        )
    log_far = math.log(far) if far > 0 else -math.inf
    k = max(1, math.ceil(math.log(n) / -log_far))
    tables = math.ceil(math.log(delta) / math.log1p(-(near**k)))
    if k > _MAX_DRAWS or tables > _MAX_TABLES:
        raise InputError(
            f"this plan needs k={k:,} and L={tables:,}, but the limits are {_MAX_DRAWS:,} and "
            f"{_MAX_TABLES:,}; raise c or delta, or change the family's width"
        )
    law, width = parameters_of(family)
    check_size(law, k * tables)
    key = TableKey(law, _digits(law, width, k))
    rungs = [Rung(0, depth, depth, 0) for depth in reversed(key.ends[1:])]
    spec = TablesSpec(
        rho=math.log(near) / log_far,
        tables=tables,
        recall=1 - delta,
        radius=r,
        key=key,
        rungs=tuple(key.ladder(tables, rungs, 1 - delta, r)),
        rows=n,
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
