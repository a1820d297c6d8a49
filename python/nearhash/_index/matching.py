"""Matching items with each other."""

from __future__ import annotations

import functools
from typing import Any

from .. import _core
from .._common import checks
from .._common.progress import progress_bar
from .._inputs.items import as_stored
from .._inputs.keys import Keys, encode_ordered_keys
from .._inputs.payloads import encode_payloads
from .handle import Where, filter_of
from .matches import Additions, Clusters, Pairs
from .writing import Writing


class Matching(Writing):
    def add_new(
        self,
        items: Any,
        keys: Keys | None = None,
        *,
        payloads: Any = None,
        radius: float | None = None,
        threshold: float | None = None,
        progress: bool = False,
    ) -> Additions:
        """Go through the items in order, and add each that matches nothing stored or added before.

        An item is dropped only for matching one that is kept, never through a chain. A match is
        found with the index's recall. Otherwise this is `add`: it is all or nothing, and an added
        item replaces the one that had its key.
        """
        self._writable()
        rule = self._settings.match_rule("add_new", radius, threshold, None)
        names = None if keys is None else encode_ordered_keys(keys)
        with progress_bar(shown=progress) as report:
            batch = as_stored(self._encode(items, report, to_store=True), self._settings.dtype)
            texts = encode_payloads(payloads, single=batch.single)

            def add_new(core: _core.Index) -> Additions:
                upkeep = functools.partial(self._upkeep.after_write, core, None, is_last=False)
                found = _core.add_new(core, batch, names, texts, rule, upkeep, report)
                return Additions(found.added, found.keys, found.distances, found.guarantee)

            return self._write(add_new, report)

    def pairs(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        where: Where | None = None,
        max_pairs: int = 50_000_000,
        progress: bool = False,
    ) -> Pairs:
        """The pairs of items within `radius`, each once, and each found with probability `recall`.

        With `where`, both items must pass that filter.

        Raises:
            InputError: There are more than `max_pairs`. `clusters` has no such limit.
        """
        rule = self._settings.match_rule("pairs", radius, threshold, recall)
        most = min(checks.integer("max_pairs", max_pairs, 0), 2**63)
        with progress_bar(shown=progress) as report:
            found = _core.pairs(self._core_index(), rule, filter_of(where), most, report)
        return Pairs(
            found.keys[found.left], found.keys[found.right], found.distances, found.guarantee
        )

    def clusters(
        self,
        *,
        radius: float | None = None,
        threshold: float | None = None,
        recall: float | None = None,
        where: Where | None = None,
        progress: bool = False,
    ) -> Clusters:
        """The groups of two or more items that `pairs` connects, without listing those pairs.

        The ends of a chain can be far apart. To drop duplicates, use `add_new`.
        With `where`, only the items that pass that filter take part.
        """
        rule = self._settings.match_rule("clusters", radius, threshold, recall)
        with progress_bar(shown=progress) as report:
            found = _core.clusters(self._core_index(), rule, filter_of(where), report)
        return Clusters(found.keys, found.offsets, found.guarantee)
