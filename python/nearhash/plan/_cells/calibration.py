"""Chooses how to probe cells for a measured recall, from surveys of several kinds of query."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import json
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats
from ..._errors import decoding
from .statistics import mean_exceeds, mean_reaches
from .survey import NEIGHBOUR, Survey, Tuning, margins

#: The "true" neighbours of the first survey are found by a proven search that misses each with this
#: probability.
UNSEEN = 1e-4
#: This kind stands for real questions in a graph. The buckets serve those without it.
WALKED_ONLY = "peculiar"
#: This kind stands for nothing but itself, so its target is never raised.
FITTED = "fitted"

_RECORDS: dict[str, np.dtype[Any]] = {"surveys": NEIGHBOUR, "walks": np.dtype(np.uint8)}
#: This share of its queries lays out the tunings, and the others test them.
_DESIGN_SHARE = 0.23
#: The miss rates that the tunings aim at.
_MISSES = np.geomspace(0.9, 1e-4, 400)
#: So many tunings lie beyond all that the design needed.
_BEYOND = 48
_LEAST_EFFORT, _MOST_EFFORT = 1e-9, 1e6
#: Of so many neighbours that do not pass at the score of the k-th, about one is really missed.
_SPARED = 1.5
#: A search verifies about so many times k rows on its way to a bound, whatever the tuning,
_VERIFIED_ANYWAY = 1.8
#: and about so many if k is small.
_FEWEST_VERIFIED = 16
#: Below this recall, the first few buckets give much of it. They give less to a query of a kind
#: that was not surveyed, so the target is raised halfway to here, but not for the user's own.
_TRANSFERABLE = 0.9
#: Under a loose norm the score share is calibrated, and the margin stays at one standard error.
_LOOSE_MARGIN = 0.6
#: The effort is raised while a mean query reads at most so many times the rows, or so many in all,
_CHEAP_GROWTH, _CHEAP_ROWS = 1.05, 500
#: but not beyond this, where only the odd query is left that it would make read everything.
_MOST_CHEAP_EFFORT = 2
#: For a filter that passes only hard rows, there are so many further tunings. Each has so many
#: times the effort and the margin of the one before.
_FURTHER, _FURTHER_EFFORT, _FURTHER_MARGIN = 8, 1.35, 1.08


@dataclass(frozen=True)
class CellCosts:
    """Nanoseconds to score a sketch and to verify a row."""

    sketch: float
    candidate: float


@dataclass(frozen=True)
class Calibration:
    #: The records of each kind of query, under its name. The first kind is the usual one.
    surveys: dict[str, NDArray[Any]]
    #: Rising efforts, and the mean number of rows that a query of the first kind reads at each.
    efforts: list[float]
    rows_read: list[float]
    #: As in `survey.record`.
    usual: float | None
    #: The least `work` over the root of the rows since the plan was new. Fresh plans keep it level.
    baseline: float = 0
    #: How often the queries have been renewed. The fraction is where the oldest are among them. It
    #: is negative until all have been surveyed once.
    turns: float = 0
    #: The rows that the last queries of the first kind are.
    rows: Sequence[int] = ()
    #: If there is a graph: the same queries as in `walks.record`, and `walks.mean_counts`.
    walks: dict[str, NDArray[Any]] = dataclasses.field(default_factory=dict)
    walk_counts: Sequence[Any] = ()

    def encode(self) -> bytes:
        tables = {name: getattr(self, name) for name in _RECORDS}
        shapes = {
            name: {kind: it.shape for kind, it in kinds.items()} for name, kinds in tables.items()
        }
        # Those of bit codes have no sketch's error. They repeat much, and are large beside codes.
        is_deflated = not any(it["unit"].any() for it in self.surveys.values())
        header = {**vars(self), **shapes, "is_deflated": is_deflated}
        records = b"".join(it.tobytes() for kinds in tables.values() for it in kinds.values())
        records = zlib.compress(records, 1) if is_deflated else records
        return json.dumps(header, allow_nan=False).encode() + b"\n" + records

    @classmethod
    def decode(cls, stored: bytes) -> Calibration:
        with decoding("calibration", zlib.error):
            start = stored.index(b"\n") + 1
            header = json.loads(stored[:start])
            if header.get("is_deflated"):
                stored, start = zlib.decompress(stored[start:]), 0
            for name, dtype in _RECORDS.items():
                for kind, shape in header.get(name, {}).items():
                    header[name][kind] = np.ndarray(shape, dtype, stored, start)
                    start += header[name][kind].nbytes
            known = {field.name for field in dataclasses.fields(cls)}
            return cls(**{name: value for name, value in header.items() if name in known})

    @property
    def design(self) -> int:
        """How many queries of the first kind lay out the tunings. The others test them."""
        return math.ceil(_DESIGN_SHARE * len(next(iter(self.surveys.values()))))

    def target(self, recall: float) -> float:
        return max(recall, (recall + _TRANSFERABLE) / 2) if len(self.surveys) > 1 else recall

    def recalls(self, kind: str, k: int, tuning: Tuning) -> Floats:
        return self._survey(self.surveys[kind], k).recalls(tuning)

    def tuning(self, k: int, recall: float, prices: CellCosts, is_loose: bool) -> Tuning | None:
        """The cheapest tuning at which every kind of query is shown to have a mean recall of
        `recall`, if there is one."""
        (_, first), *others = self.surveys.items()
        asked, recall, design = recall, self.target(recall), self.design
        if k > first.shape[1] or design == len(first):
            return None
        # The survey may have missed a hit, or one of the other rows that set the bounds.
        tuning = _least(
            self._sequence(first[:design], k, prices, is_loose, None),
            self._survey(first[design:], k),
            lambda recalls: mean_exceeds(recalls, recall + 2 * UNSEEN),
        )
        if tuning is None:
            return None
        tuning = self._raised_where_cheap(tuning)
        for kind, neighbours in others:
            if tuning is None or k > neighbours.shape[1] or kind == WALKED_ONLY:
                continue
            survey = self._survey(neighbours, k)
            suffices = functools.partial(mean_reaches, target=asked if kind == FITTED else recall)
            if not suffices(survey.recalls(tuning)):
                tunings = self._sequence(neighbours, k, prices, is_loose, tuning)
                tuning = _least(tunings, survey, suffices)
        return tuning

    def advice(self, k: int, tuning: Tuning, is_loose: bool) -> dict[str, Any]:
        """`tuning` and some dearer ones, with what each surveyed row misses under them."""
        tunings = [_dearer(tuning, steps, is_loose) for steps in range(_FURTHER + 1)]
        first = next(iter(self.surveys.values()))
        survey = self._survey(first[len(first) - len(self.rows) :], k) if self.rows else None
        misses = survey.misses(tunings) if survey else []
        return self.with_misses([{**vars(it), "usual": self.usual} for it in tunings], misses)

    def with_misses(self, tunings: list[dict[str, Any]], misses: list[list[int]]) -> dict[str, Any]:
        """The core's form of `tunings`, and of the thousandths that `rows` miss under them."""
        shares = np.array([it[0] / 1000 if it else 0 for it in misses] or [0])
        return {
            "tunings": tunings,
            "rows": list(zip(self.rows, misses, strict=True)),
            "missed": [shares.mean(), shares.std()],
        }

    def work(self, prices: CellCosts, is_loose: bool) -> float:
        """That of a usual query for the top 10 at recall 0.95, or 0 if that is not measured."""
        tuning = self.tuning(10, 0.95, prices, is_loose)
        return self.cost(10, tuning, prices, is_loose) if tuning else 0

    def cost(self, k: int, tuning: Tuning, prices: CellCosts, is_loose: bool) -> float:
        """That of the sketches and the rows that a usual query reads."""
        needs = margins(next(iter(self.surveys.values())), k, _LOOSE_MARGIN if is_loose else None)
        verified = (needs <= (tuning.score_share if is_loose else tuning.margin)).sum(axis=1).mean()
        return float(self._rows_at(tuning.effort) * prices.sketch + verified * prices.candidate)

    def _survey(self, neighbours: NDArray[Any], k: int) -> Survey:
        return Survey(neighbours, k, is_dot=self.usual is None)

    def _rows_at(self, efforts: Floats | float) -> Any:
        return np.interp(efforts, self.efforts, self.rows_read)

    def _raised_where_cheap(self, tuning: Tuning) -> Tuning:
        """Where the rows lie in tight groups, ordinary queries need next to no effort and pay next
        to nothing for more. That is what serves the query of a kind that nobody foresaw."""
        rows = max(_CHEAP_GROWTH * self._rows_at(tuning.effort), _CHEAP_ROWS)
        cheap = self.efforts[max(0, bisect.bisect_right(self.rows_read, rows) - 1)]
        effort = max(tuning.effort, min(cheap, _MOST_CHEAP_EFFORT))
        return dataclasses.replace(tuning, effort=effort)

    def _sequence(
        self,
        neighbours: NDArray[Any],
        k: int,
        prices: CellCosts,
        is_loose: bool,
        least: Tuning | None,
    ) -> list[Tuning]:
        """Growing efforts, and margins or score shares, from `least` on.

        Work rises about as a power of the misses saved,
        and then it is least if each stage has its share of the cost in misses."""
        needed = self._survey(neighbours, k).efforts()
        all_needs = margins(neighbours, k, _LOOSE_MARGIN if is_loose else None)
        needs, width = all_needs[:, :k], all_needs.shape[1]
        anyway = max(_VERIFIED_ANYWAY * k, _FEWEST_VERIFIED)
        free = min(_quantile(all_needs, min(1, anyway / width)), _quantile(needs, 0.99))
        reading = prices.sketch * self._rows_at(_quantile(needed, 1 - _MISSES))
        verifying = prices.candidate * k * _MISSES**-0.4
        share = verifying / (verifying + reading + 1)
        share = np.minimum(share, (needs > free).mean() / _SPARED / _MISSES)
        efforts = np.maximum.accumulate(_quantile(needed, 1 - (1 - share) * _MISSES))
        efforts = efforts.clip(least.effort if least else _LEAST_EFFORT, _MOST_EFFORT)
        levels = _quantile(needs, 1 - np.minimum(_SPARED * share * _MISSES, 1))
        lowest = 1e-6 if least is None else least.score_share if is_loose else least.margin
        levels = np.maximum.accumulate(levels).clip(lowest, max(lowest, 1e6))
        steps = np.linspace(0, 1, _BEYOND + 1)[1:] ** 2
        efforts = np.append(efforts, efforts[-1] * (_MOST_EFFORT / efforts[-1]) ** steps)
        levels = np.append(levels, levels[-1] * max(4, 3 / levels[-1]) ** steps)
        return [
            Tuning(effort, _LOOSE_MARGIN, level) if is_loose else Tuning(effort, level, 1)
            for effort, level in zip(efforts.tolist(), levels.tolist(), strict=True)
        ]


def _dearer(tuning: Tuning, steps: int, is_loose: bool) -> Tuning:
    effort, wider = tuning.effort * _FURTHER_EFFORT**steps, _FURTHER_MARGIN**steps
    if is_loose:
        return Tuning(effort, tuning.margin, tuning.score_share * wider)
    return Tuning(effort, tuning.margin * wider, tuning.score_share)


def _least(
    tunings: list[Tuning], survey: Survey, suffices: Callable[[Floats], bool]
) -> Tuning | None:
    """Each of `tunings` finds all that the one before it does, so this is the walk from the
    dearest down that stops at the first failure, and needs no correction for its many tests."""
    step = bisect.bisect_left(tunings, True, key=lambda it: suffices(survey.recalls(it)))
    return tunings[step] if step < len(tunings) else None


def _quantile(values: NDArray[Any], shares: Floats | float) -> Any:
    return np.sort(values, axis=None)[np.rint(shares * (values.size - 1)).astype(int)]
