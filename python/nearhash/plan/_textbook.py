"""The parameters of Indyk and Motwani's scheme for (c, r)-near neighbours."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .. import _arguments
from .._errors import InputError
from ..families import Family
from ..families._basic import Basic
from ._key import RAW, Digit, Key
from ._ladder import Rung
from ._tables import Tables

_MAX_TABLES = 4096
_MAX_DRAWS = 65_535
#: Eight digits of eight bits: more would make a finer ladder, but add false collisions.
_DIGITS = 8
_TAIL = 32


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Textbook(Tables):
    """A plan with `L` tables of `k` draws each, for a family with the exponent `rho`."""

    rho: float

    @property
    def k(self) -> int:
        return self._key.draws

    @property
    def L(self) -> int:
        return self.tables

    def _encode(self) -> dict[str, Any]:
        return {**super()._encode(), "rho": self.rho}

    def __repr__(self) -> str:
        return f"textbook: rho {self.rho:.3f}, k {self.k}, L {self.L}\n{super().__repr__()}"


def textbook(family: Family, n: int, r: float, c: float, delta: float = 0.05) -> Textbook:
    """The plan that finds an item within `r` with probability 1 − `delta`, while in each table
    at most one of `n` items beyond `c * r` is expected to share all the query's draws.

    With p₁ and p₂ the collision probabilities of `family` at r and at c·r:
    ρ = ln p₁ / ln p₂, k = ⌈ln n / ln(1/p₂)⌉ and L = ⌈ln δ / ln(1 − p₁^k)⌉, about n^ρ·ln(1/δ).
    Only the family's law counts: an index draws its own functions, from its own seed.
    """
    if not isinstance(family, Basic):
        raise _arguments.refuse("family", "a family of nearhash.families, not amplified", family)
    n, r, c = _arguments.integer("n", n, 1, 2**32), _arguments.positive("r", r), _arguments.ratio(c)
    delta = _arguments.real("delta", delta, "between 0 and 1", lambda delta: 1e-15 <= delta < 1)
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
    family._check_size(k * tables)
    key = Key(family._law, _digits(family, k))
    rungs = [Rung(0, depth, depth, 0) for depth in reversed(key.ends[1:])]
    return Textbook(
        rho=math.log(near) / log_far,
        tables=tables,
        recall=1 - delta,
        radius=r,
        _key=key,
        _rungs=tuple(key.ladder(tables, rungs, 1 - delta, r)),
        _rows=n,
        _tail=_TAIL,
        _costs=None,
    )


def _digits(family: Basic, k: int) -> tuple[Digit, ...]:
    if family._law.is_binary and k <= 64:
        return (RAW,) * k
    count = min(k, _DIGITS)
    bits = min(32, 64 // count)
    return tuple(Digit(bits, (k + i) // count, family._width) for i in range(count))
