"""Measuring recall on a user's queries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import _core
from .._common import checks, lazy
from .._errors import InputError
from .._inputs.keys import encode_keys
from .._inputs.settings import TEXT_METRICS
from .lookup import Lookup
from .results import NeighborsBatch, batch_of
from .writing import Writing, in_transaction

if TYPE_CHECKING:
    from .evaluation import Evaluation


class Measuring(Writing, Lookup):
    def calibrate(self, queries: Any) -> None:
        """Measure recall on queries like these alone from now on, rather than on the usual kinds.

        They are kept in the index, up to 4,000 of them. About 1,000 make a good sample: with
        fewer, `search` must work harder for the same promise, or prove it instead.
        """
        self._writable()
        batch = self._encode(queries, None)
        if len(batch.data) == 0:
            raise InputError("queries is empty, so there is nothing to calibrate on")

        def calibrate(core: _core.Index) -> None:
            _core.set_queries(core, batch, self._upkeep.MOST_QUERIES)
            with in_transaction(core):
                self._upkeep.calibrate(core, None)

        # Sets, digests and sparse vectors are never searched for a measured recall.
        if self._settings.metric not in TEXT_METRICS and not batch.is_sparse:
            self._write(calibrate)

    def evaluate(self, queries: Any = None, k: int = 10) -> Evaluation:
        """The recall and the speed of `search` beside an exact scan. Print the result.

        Without `queries`, 200 stored items serve, and see neither themselves nor their copies.
        """
        with lazy.IMPORTING:
            from . import evaluation
        core, k, left_out = self._core_index(), min(checks.integer("k", k), 2**32), None
        if queries is None:
            held = _core.held_out(core, evaluation.QUERIES, evaluation.COPIES)
            batch = self._encode(self.get(held.keys), None)
            left_out = encode_keys(held.keys_with_copies)
        else:
            batch = self._encode(queries, None)
        if len(batch.data) == 0:
            raise InputError(f"{'the index' if queries is None else 'queries'} is empty")

        def search(strategy: _core.Strategy) -> NeighborsBatch:
            goal, recall = _core.Goal.top(k), self._settings.recall
            return batch_of(
                _core.query(core, batch, goal, recall=recall, strategy=strategy, without=left_out)
            )

        return evaluation.evaluate(search, k)
