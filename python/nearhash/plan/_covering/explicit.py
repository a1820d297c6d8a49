"""Explicit plans without false negatives for ℓp and cosine: grids on bounded linear maps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ..._common import checks
from ..._errors import InputError
from ..._inputs.settings import Settings
from ..._naming import public
from ...families import Cube, Rademacher, Sphere
from ...families._bounded import stretch_of
from .._shared import cost_model
from .._shared.geometry import chord, to_l2
from .._shared.wording import spell_bytes
from .grid import cells_met, digit_bits, grid_cover
from .plan import Covering, CoveringSpec

_FAMILIES: dict[str, type[Rademacher | Cube | Sphere]] = {
    "rademacher": Rademacher,
    "cube": Cube,
    "sphere": Sphere,
}
#: A key has 64 bits, and a digit needs two to tell three adjacent cells from the others.
_MOST_DIGITS = 32
_MOST_TABLES = 1 << 16
_MOST_NUMBERS = 1 << 26
_MAX_BYTES = 4 << 30


@public
def projections(
    metric: str,
    *,
    dim: int,
    radius: float,
    n: int,
    family: str = "sphere",
    c: float | None = None,
    k: int | None = None,
    fast: str = "preprocessing",
    p: float | None = None,
    max_bytes: int = _MAX_BYTES,
) -> Covering:
    """One table, keyed by `k` functions of a family without false negatives.

    The neighbours of an item lie in the 3^k cells around its own. Give `k`, or give `c` for the k
    that the family's bound b at `c * radius` calls for, up to 32: ln n / ln(1/b) for fast queries,
    and ln(n·dim) / ln(3/b) for fast preprocessing. That needs b < 1, and so a c well above √dim.

    Args:
        metric: `"l2"`, `"l1"`, `"linf"`, `"lp"` with `p`, or `"cosine"`.
        n: How many items the index is to hold.
        family: `"rademacher"`, `"cube"` or `"sphere"`, as in `nearhash.families`.
        fast: With `"query"`, an item is posted in all cells around it and a query reads one. With
            `"preprocessing"` it is the reverse, and any other radius is served too.
        max_bytes: The largest estimated size of the buckets that is accepted.

    Raises:
        InputError: The cells would not fit. The message gives their size.
    """
    given = _GridArguments.checked(metric, dim, p, radius, n, fast, max_bytes)
    name = checks.one_of("family", family, _FAMILIES)
    law = _FAMILIES[name](given.dim, 1, given.p)
    if (c is None) == (k is None):
        raise InputError("give either c or k")
    if c is not None:
        if (bound := law.false_positive_bound(c)) >= 1:
            raise InputError(f"at c={c} the {name} family promises nothing; raise c, or give k")
        log_odds = -math.log(max(bound, 1e-300))
        k = math.ceil(
            math.log(given.n) / log_odds
            if given.is_eager
            else math.log(given.n * given.dim) / (log_odds + math.log(3))
        )
        k = min(max(k, 1), _MOST_DIGITS)
    k = checks.integer("k", k, 1, _MOST_DIGITS)
    source = {"kind": "independent", "rows": name}
    return given.grid(f"{k} {name} projections", source, (1, 1, k), stretch_of(law), None)


@public
def blocks(
    metric: str,
    *,
    dim: int,
    radius: float,
    n: int,
    k: int,
    functions: int = 8,
    rotations: int = 1,
    fast: str = "preprocessing",
    p: float | None = None,
    max_bytes: int = _MAX_BYTES,
) -> Covering:
    """A table for each block of `k` coordinates of a random rotation, keyed by `functions` of the
    sphere family.

    Scaled by √(dim/k), some block does not stretch the difference of two items. With several
    `rotations` there is a table for each choice of one block from each: their ℓ∞-product. Other
    norms are reduced to ℓ2. The other arguments are those of `projections`.
    """
    given = _GridArguments.checked(metric, dim, p, radius, n, fast, max_bytes)
    k = checks.integer("k", k, 1, given.rotated_dim)
    rotations = checks.integer("rotations", rotations, 1, _MOST_DIGITS)
    functions = checks.integer("functions", functions, 1, _MOST_DIGITS // rotations)
    title = f"{functions} sphere projections of blocks of {k} from {rotations} rotation"
    source = {"kind": "rotation", "k": k, "is_hashed": True}
    shape = rotations, -(-given.dim // k), functions
    return given.grid(title + "s" * (rotations > 1), source, shape, given.to_l2, None)


@public
def quantized(
    metric: str,
    *,
    dim: int,
    radius: float,
    n: int,
    c: float,
    k: int | None = None,
    fast: str = "preprocessing",
    p: float | None = None,
    max_bytes: int = _MAX_BYTES,
) -> Covering:
    """A table for each block of `k` coordinates of a random rotation, with cells so fine that those
    which meet a ball lie within (1 + c)/2 times its radius.

    `c` is any ratio above 1 in ℓ2. In ℓp it stands for c·dim^|1/2 − 1/p|. By default `k` makes an
    item beyond `c * radius` a candidate in a table with probability at most 1/n, or is the most
    that a key holds. The other arguments are those of `projections`.
    """
    given = _GridArguments.checked(metric, dim, p, radius, n, fast, max_bytes)
    c = checks.real("c", c, "from 1.000001 to 10⁶", lambda c: 1 + 1e-6 <= c <= 1e6)

    def reach(k: int) -> float:
        """The radius in cells, whose diagonal is (c − 1)/2 times the radius."""
        return 2 * math.sqrt(k) / (c - 1)

    sizes = range(1, min(given.rotated_dim, _MOST_DIGITS) + 1)
    most = max(k for k in sizes if 2 * reach(k) + 2 <= 2 ** digit_bits(k))
    if k is None:
        square = ((1 + c) / 2 / c) ** 2
        k = min(most, math.ceil(2 * math.log(given.n + 1) / (square - 1 - math.log(square))))
    k = checks.integer("k", k, 1, most)
    source = {"kind": "rotation", "k": k, "is_hashed": False}
    title = f"blocks of {k} from a rotation, quantised for c = {c:g}"
    return given.grid(title, source, (1, -(-given.dim // k), k), given.to_l2, reach(k))


@dataclass(frozen=True)
class _GridArguments:
    """The arguments that all grids share."""

    settings: Settings
    dim: int
    radius: float
    n: int
    is_eager: bool
    max_bytes: int

    @classmethod
    def checked(
        cls, metric: str, dim: int, p: float | None, radius: float, n: int, fast: str, most: int
    ) -> _GridArguments:
        checks.one_of("metric", metric, ("l2", "l1", "linf", "lp", "cosine"))
        dim = checks.integer("dim", dim, 1, checks.MAX_DIM)
        # Below this, a cosine's rounding would be a good part of the radius.
        least = (dim + 8) * 1e-13 if metric == "cosine" else 1e-100
        expected = f"positive, and from {least:.3g} to 1e100"
        return cls(
            Settings.checked(metric, p=p),
            dim,
            checks.real("radius", radius, expected, lambda r: least <= r <= 1e100),
            checks.integer("n", n, 1, 2**32),
            checks.one_of("fast", fast, ("preprocessing", "query")) == "query",
            checks.integer("max_bytes", most),
        )

    @property
    def p(self) -> float:
        return self.settings.norm or 2

    @property
    def to_l2(self) -> float:
        return to_l2(self.settings, self.dim)

    @property
    def rotated_dim(self) -> int:
        return checks.integer("dim", self.dim, 1, cost_model.MAX_ROTATED_DIM)

    def grid(
        self,
        title: str,
        source: dict[str, Any],
        shape: tuple[int, int, int],
        stretch: float,
        ball: float | None,
    ) -> Covering:
        """`ball` is the radius in cells. Without one, a neighbourhood is a cube of three cells."""
        stages, count, width = shape
        tables, reach = count**stages, 1 if ball is None else ball
        cells = cells_met(stages * width, reach, ball is not None) if self.is_eager else 1
        side = stretch * chord(self.settings, self.radius) / reach
        grid = grid_cover(source, shape, stretch, side, ball is not None)
        plan = CoveringSpec(
            radius=self.radius,
            tables=tables,
            cover={**grid, "eager": math.ceil(cells) if self.is_eager else None},
            title=f"{title}, for fast {'queries' if self.is_eager else 'preprocessing'}",
            distance=self.settings.distance,
            dim=self.dim,
            rows=self.n,
            postings=tables * float(cells),
            tail=cost_model.FEWEST_IN_TAIL,
            costs=None,
        )
        if (
            tables > _MOST_TABLES
            or plan.postings * self.n * cost_model.POSTING_BYTES > self.max_bytes
        ):
            raise InputError(
                f"this plan's cells would take about {plan.size(self.n)}, with {cells:,.0f} "
                f"postings a row in each of {tables:,} tables; max_bytes is "
                f"{spell_bytes(self.max_bytes)}, and there can be {_MOST_TABLES:,} tables"
            )
        if (numbers := math.prod(shape) * self.dim) > _MOST_NUMBERS:
            raise InputError(
                f"this plan's matrix would have {numbers:,} numbers, which is too many"
            )
        plan.check_room(self.n)
        return Covering(plan)
