"""Finds what a record is dropped for: a record that is kept, or one of `--against`."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ... import _index
from ..._errors import InputError
from ..._files.chunks import count_words, items_of
from ..._files.records import Record
from ..._index import Index
from ..._index.index import connection_of, settings_of
from ..._index.queries import best_within
from ..._index.results import GUARANTEES, Guarantee
from ..._inputs.radii import refuse_if_all_match
from ..._inputs.shingles import Shingles
from .. import indexes, inputs, terminal


class Verdict(NamedTuple):
    is_dropped: bool
    #: That of its match, or else its own if it was stored.
    key: Any = None
    distance: float = 0


class Matcher(abc.ABC):
    def __init__(self, index: Index, arguments: dict[str, Any]) -> None:
        self.settings = settings_of(index)
        bound = arguments["radius"], arguments["threshold"]
        self.rule = self.settings.match_rule("dedup", *bound, None)
        #: The weakest so far.
        self.guarantee: Guarantee = GUARANTEES[-1]
        #: Indexes that were there before the command, and whose items count as matches.
        self.stored: list[Index] = []
        self._index = index

    def decide(self, records: Sequence[Record]) -> list[Verdict]:
        metric = self.settings.metric
        dims = (it.info()["dim"] for it in (*self.stored, self._index))
        dim = next(filter(None, dims), None) or indexes.bits_of(records, metric)
        refuse_if_all_match(metric, self.rule.radius, dim)
        verdicts, guarantee = self._decide(records)
        self.guarantee = min(self.guarantee, guarantee, key=GUARANTEES.index)
        return verdicts

    @abc.abstractmethod
    def _decide(self, records: Sequence[Record]) -> tuple[list[Verdict], Guarantee]: ...


class KeptMatcher(Matcher):
    """It stores each record that it keeps."""

    def __init__(self, index: Index, arguments: dict[str, Any]) -> None:
        super().__init__(index, arguments)
        self.stored = [index] if len(index) else []
        self._fresh_keys = None if index.info()["key_type"] == "int" else indexes.FreshKeys(index)

    def _decide(self, records: Sequence[Record]) -> tuple[list[Verdict], Guarantee]:
        keys = None if self._fresh_keys is None else self._fresh_keys.fresh(records)
        with items_of(records) as items:
            found = self._index.add_new(items, keys, radius=self.rule.radius)
        columns = (~found.added).tolist(), found.keys.tolist(), found.distances.tolist()
        return list(map(Verdict, *columns)), found.guarantee


class AgainstMatcher(Matcher):
    """It asks the user's indexes, and a temporary one that is given the other inputs."""

    def __init__(
        self,
        names: Sequence[str],
        first: inputs.Batch,
        arguments: dict[str, Any],
        stack: contextlib.ExitStack,
    ) -> None:
        """`names` are those of indexes, and `first` begins the records to come."""
        options = {"readonly": True, "threads": arguments["threads"]}
        stored = {name: stack.enter_context(_index.open(name, **options)) for name in names}
        for name, index in stored.items():
            arguments = _agreed(arguments, index, name)
        index = indexes.open_or_create(
            None, first.reader, first.records, arguments, drops_matches=True
        )
        super().__init__(stack.enter_context(index), arguments)
        self.stored = list(stored.values())
        self._fresh_keys = indexes.FreshKeys(index)
        self._too_short = 0

    def add(self, batch: inputs.Batch) -> list[Record]:
        """Returns the records that can be matched."""
        records, shingles = inputs.usable(batch, self.settings.metric), self.settings.shingles
        with items_of(records) as items:
            self._index.add(items, self._fresh_keys.fresh(records))
        if self.settings.metric == "overlap" and shingles is not None:
            self._too_short += sum(_is_too_short(it.item, shingles) for it in records)
        return records

    def warn_of_short_texts(self) -> None:
        if self._too_short:
            terminal.notify(
                f"{self._too_short:,} of the texts of --against are shorter than one shingle, and "
                "are never found inside others; try shorter --shingles"
            )

    def _decide(self, records: Sequence[Record]) -> tuple[list[Verdict], Guarantee]:
        return nearest([*self.stored, self._index], records, *self.rule)


def nearest(
    among: Sequence[Index], records: Sequence[Record], radius: float, recall: float
) -> tuple[list[Verdict], Guarantee]:
    """Drops each record for its best match in any of some indexes."""
    verdicts, guarantees = [Verdict(is_dropped=False)] * len(records), [GUARANTEES[-1]]
    for index in filter(len, among):
        with items_of(records) as items:
            asked = max(recall, settings_of(index).recall)
            found = best_within(connection_of(index), items, radius, asked)
        guarantees.append(found.guarantee)
        matched = (found.offsets[1:] > found.offsets[:-1]).nonzero()[0].tolist()
        for at, key, gap in zip(
            matched, found.keys.tolist(), found.distances.tolist(), strict=True
        ):
            if not verdicts[at].is_dropped or gap < verdicts[at].distance:
                verdicts[at] = Verdict(is_dropped=True, key=key, distance=gap)
    return verdicts, min(guarantees, key=GUARANTEES.index)


def _is_too_short(text: str, shingles: Shingles) -> bool:
    return (len(text) if shingles.unit == "chars" else count_words(text[:9999])) < shingles.n


def is_index(name: str) -> bool:
    return Path(name, "data.mdb").is_file()


def _agreed(arguments: dict[str, Any], index: Index, name: str) -> dict[str, Any]:
    """`arguments` with the settings of `index` as their defaults."""
    settings, agreed = settings_of(index), dict(arguments)
    settings.require_distance("--against")
    for field in ("metric", "p", "shingles"):
        has, wanted = getattr(settings, field), arguments.get(field)
        if wanted not in (None, has):
            raise InputError(f"{name}: its {field} is {has!r}, not {wanted!r}")
        agreed[field] = has
    if arguments["radius"] is None and arguments["threshold"] is None:
        agreed["radius"] = settings.radius
    return agreed
