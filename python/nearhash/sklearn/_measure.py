"""scikit-learn's meaning of each metric, in double precision."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common import checks
from .._common.arrays import Floats, Ints
from .._errors import InputError

#: The names that are accepted, and the index's own for each.
METRICS = {
    **dict.fromkeys(("minkowski", "lp"), "lp"),
    **dict.fromkeys(("euclidean", "l2"), "l2"),
    **dict.fromkeys(("manhattan", "cityblock", "l1"), "l1"),
    **dict.fromkeys(("chebyshev", "infinity", "linf"), "linf"),
    **{name: name for name in ("cosine", "hamming", "jaccard")},
}
_NORMS = {"l1": 1.0, "l2": 2.0, "linf": math.inf}
#: So many numbers are held at a time.
_STEP = 1 << 19


class Measure(NamedTuple):
    #: As an index names it.
    metric: str
    #: That of an ℓp metric.
    p: float | None

    @classmethod
    def checked(cls, metric: object, p: object) -> Measure:
        name = METRICS[checks.one_of("metric", metric, METRICS)]
        if name != "lp":
            return cls(name, _NORMS.get(name))
        norm = checks.real("p", p, "a number of at least 1", lambda p: p >= 1)
        return cls(next((name for name, it in _NORMS.items() if it == norm), "lp"), norm)

    def prepared(self, rows: Any, *, is_sparse: bool) -> Any:
        """Validated `rows`, as the other methods take them. Under Jaccard they are all sparse."""
        if self.metric == "hamming" and not ((rows == 0) | (rows == 1)).all():
            raise InputError("the metric hamming needs features that are 0 or 1")
        if not is_sparse:
            return rows.toarray() if sparse.issparse(rows) else rows
        rows = sparse.csr_array(rows != 0 if self.metric == "jaccard" else rows, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        return rows

    def between(self, left: tuple[Any, Ints], right: tuple[Any, Ints]) -> Floats:
        """The distance of each pair of rows, which are given by their numbers."""
        step = max(1, _STEP * right[0].shape[0] // max(1, right[0].size))
        parts = (
            self._paired(
                *(rows[at[start : start + step]].astype(float) for rows, at in (left, right))
            )
            for start in range(0, len(left[1]), step)
        )
        return np.concatenate([np.zeros(0), *parts])

    def _paired(self, left: Any, right: Any) -> Any:
        if self.p is not None:
            return np.linalg.norm(left - right, self.p, axis=1)
        if self.metric == "hamming":
            return (left != right).mean(axis=1)
        if self.metric == "jaccard":
            either = (left + right != 0).sum(axis=1)
            return (left != right).sum(axis=1) / np.maximum(either, 1)
        left, right = unit_rows(left), unit_rows(right)
        cosines, gaps = (left * right).sum(axis=1), left - right
        # The one is exact for equal rows, and the other for rows that share no feature.
        return np.where(cosines > 0.5, (gaps * gaps).sum(axis=1) / 2, np.minimum(1 - cosines, 2))


def unit_rows(rows: Any) -> Any:
    """A zero row stays zero."""
    lengths = np.sqrt((rows * rows).sum(axis=1))
    divisors = np.where(lengths > 0, lengths, 1)
    if not sparse.issparse(rows):
        return rows / divisors[:, None]
    values = rows.data / divisors.repeat(np.diff(rows.indptr))
    return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)
