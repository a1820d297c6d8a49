"""What an index is created with and keeps for life."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._common import checks
from .._errors import IncompatibleIndexError, InputError, RowError, decoding
from .shingles import Shingles, checked_shingles

VECTOR_METRICS = ("l2", "l1", "linf", "lp", "cosine", "dot")
BIT_METRICS = ("hamming", "tanimoto")
SET_METRICS = ("jaccard", "overlap")
#: Those whose items can be given as a `str`.
TEXT_METRICS = (*SET_METRICS, "tlsh", "edit")
METRICS = (*VECTOR_METRICS, *BIT_METRICS, *TEXT_METRICS)
#: Whatever recall is asked of these, it is 1.
_EXACT_METRICS = ("edit", "tanimoto")
#: The settings that only `edit` has.
EDIT_SETTINGS = ("transpositions", "ignore_case")
#: Those that also take sparse vectors.
SPARSE_METRICS = ("cosine", "dot")
METHODS = ("tables", "cells", "covering")
DTYPES = ("float32", "float16", "int8", "uint8")
DEFAULT_RECALL = 0.95
#: The stored name of `Shingles.ignores_invisible`.
INVISIBLE_RULE = "ignores_invisible"


class MatchRule(NamedTuple):
    """Which items count as a match, and how surely each must be found."""

    radius: float
    recall: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Settings:
    metric: str
    dim: int | None
    p: float | None
    radius: float | None
    recall: float
    method: str | None
    shingles: Shingles | None
    #: An explicit plan, in its stored form.
    plan: dict[str, Any] | None
    seed: int
    #: That of stored vectors. Other items have none.
    dtype: str | None = None
    transpositions: bool | None = None
    ignore_case: bool | None = None

    @classmethod
    def checked(
        cls,
        metric: object,
        *,
        dim: object = None,
        p: object = None,
        radius: object = None,
        threshold: object = None,
        recall: object = None,
        method: object = None,
        shingles: object = None,
        seed: object = None,
        dtype: object = None,
        transpositions: object = None,
        ignore_case: object = None,
    ) -> Settings:
        """From a user's arguments, with defaults for those that are `None`."""
        metric = checks.one_of("metric", metric, METRICS)
        for name, value, applies in (
            ("dim", dim, metric not in TEXT_METRICS),
            ("p", p, metric == "lp"),
            ("radius", radius, metric != "dot"),
            ("shingles", shingles, metric in SET_METRICS),
            ("transpositions", transpositions or None, metric == "edit"),
            ("ignore_case", ignore_case or None, metric == "edit"),
        ):
            if value is not None and not applies:
                raise InputError(f"{name} does not apply to the metric {metric}")
        norm = None
        if metric == "lp":
            norm = checks.real("p", p, "a number of at least 1", lambda p: p >= 1)
            if norm == math.inf:
                metric, norm = "linf", None
        settings = cls(
            metric=metric,
            dim=None if dim is None else checks.integer("dim", dim, 1, checks.MAX_DIM),
            p=norm,
            radius=checks.radius(metric, radius, threshold),
            recall=DEFAULT_RECALL if recall is None else checks.recall(recall),
            method=None if method is None else checks.one_of("method", method, METHODS),
            shingles=_with_rule(checked_shingles(shingles)) if metric in SET_METRICS else None,
            plan=None,
            seed=checks.seed(seed),
        )
        if metric == "edit":
            settings = dataclasses.replace(
                settings,
                transpositions=checks.flag("transpositions", transpositions or False),
                ignore_case=checks.flag("ignore_case", ignore_case or False),
            )
        if metric in _EXACT_METRICS:
            settings = dataclasses.replace(settings, recall=1.0)
        name = DTYPES[0] if dtype is None else _dtype_name(dtype)
        if settings.holds_vectors:
            settings = dataclasses.replace(settings, dtype=name)
        elif name != DTYPES[0]:
            raise InputError(f"dtype does not apply to the metric {metric}")
        if settings.radius == math.inf:
            raise InputError("the radius of an index must be finite")
        if method is not None and metric in ("overlap", "tanimoto"):
            raise InputError(f"the metric {metric} takes no method: its own never misses an item")
        if method == "tables" and not settings.has_family:
            served = "l2, l1, lp up to p=2, cosine, hamming and jaccard"
            raise InputError(f"method 'tables' serves {served}, not {settings.distance}")
        if method == "cells" and metric in TEXT_METRICS:
            raise InputError(f"method 'cells' serves vectors and hamming, not {metric}")
        if method == "covering" and metric == "dot":
            raise InputError("method 'covering' serves every metric but dot, overlap and tanimoto")
        return settings

    @property
    def norm(self) -> float | None:
        """The p of an ℓp metric."""
        return {"l1": 1.0, "l2": 2.0, "linf": math.inf}.get(self.metric, self.p)

    @property
    def distance(self) -> str:
        """The metric's name, the same for all ways to spell it."""
        return self.metric if self.norm is None else f"l{self.norm:.17g}"

    @property
    def holds_vectors(self) -> bool:
        return self.metric in VECTOR_METRICS

    @property
    def has_family(self) -> bool:
        """Whether there is a locality-sensitive family for the metric."""
        return (
            self.metric not in ("dot", "overlap", "tlsh", *_EXACT_METRICS) and (self.norm or 1) <= 2
        )

    def require_method_for(self, *, is_sparse: bool) -> None:
        """Refuses vectors that the chosen method or plan cannot serve."""
        method = self.plan["method"] if self.plan else self.method
        is_misfit = method not in (None, "scan") and is_sparse != (method == "inverted")
        if is_misfit and self.holds_vectors:
            kind = "sparse" if is_sparse else "dense"
            raise RowError(0, f"is {kind}, which the index's method {method!r} cannot serve")

    def require_distance(self, call: str) -> None:
        if self.metric == "dot":
            raise InputError(f"{call} needs a distance, and the metric dot is none; use search")

    def recall_or_default(self, recall: object) -> float:
        asked = self.recall if recall is None else checks.recall(recall)
        return 1.0 if self.metric in _EXACT_METRICS else asked

    def match_rule(self, call: str, radius: object, threshold: object, recall: object) -> MatchRule:
        """From the arguments of a call, with these settings as their defaults."""
        self.require_distance(call)
        given = checks.radius(self.metric, radius, threshold)
        if given is None and (given := self.radius) is None:
            raise InputError("give a radius or a threshold: this index was created without one")
        return MatchRule(given, self.recall_or_default(recall))

    def for_plan(self, distance: str, dim: int | None) -> Settings:
        """These settings with the `dim` of a plan, which must agree with them."""
        if distance != self.distance:
            raise InputError(f"plan is for the metric {distance}, not {self.distance}")
        if self.dim not in (None, dim):
            raise InputError(f"plan is for dim {dim}, but dim is {self.dim}")
        return dataclasses.replace(self, dim=dim)

    def conflicts(self, wanted: Settings, given: set[str]) -> Iterator[str]:
        """How these settings differ from `wanted` in the fields that are `given`."""
        for field in dataclasses.fields(self):
            has, asked = getattr(self, field.name), getattr(wanted, field.name)
            if field.name not in given or has == asked:
                continue
            if field.name == "plan":
                yield "it has another plan"
            # A threshold and the radius that it stands for differ by a rounding.
            elif field.name != "radius" or has is None or abs(has - asked) > 2**-51 * max(has, 1):
                yield f"its {field.name} is {has!r}, not {asked!r}"

    def encode(self) -> str:
        is_edit = self.metric == "edit"
        fields = {
            name: it for name, it in vars(self).items() if is_edit or name not in EDIT_SETTINGS
        }
        fields["unicode"] = _core.UNICODE_VERSION if self.shingles or is_edit else None
        if self.shingles:
            fields["shingles"] = shingles = vars(self.shingles).copy()
            if shingles.pop(INVISIBLE_RULE):
                fields[INVISIBLE_RULE] = True
        return json.dumps(fields, allow_nan=False)

    @classmethod
    def decode(cls, text: str) -> Settings:
        with decoding("settings"):
            fields = json.loads(text)
            plan, shingles = fields.pop("plan"), fields.pop("shingles")
            if (unicode := fields.pop("unicode", None)) not in (None, _core.UNICODE_VERSION):
                raise IncompatibleIndexError(
                    f"the index cuts texts by the tables of Unicode {unicode!r}, "
                    f"and this release has those of {_core.UNICODE_VERSION!r}"
                )
            if plan is not None and not isinstance(plan["method"], str):
                raise TypeError("the plan names no method")
            ignores = bool(fields.pop(INVISIBLE_RULE, False))
            shingles = shingles and Shingles(**shingles, ignores_invisible=ignores)
            checked = cls.checked(**fields, shingles=shingles)
            return dataclasses.replace(checked, plan=plan)


def _with_rule(shingles: Shingles) -> Shingles:
    is_new = shingles.ignores_invisible is None
    return dataclasses.replace(shingles, ignores_invisible=True) if is_new else shingles


def _dtype_name(dtype: object) -> str:
    is_numpys = isinstance(dtype, np.dtype) or (isinstance(dtype, type) and dtype in np.ScalarType)
    return checks.one_of("dtype", np.dtype(dtype).name if is_numpys else dtype, DTYPES)  # type: ignore[call-overload]
