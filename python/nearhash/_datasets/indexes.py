"""Opening an index for some records, and naming records in it."""

from __future__ import annotations

import collections
import contextlib
import json
import re
from collections.abc import Iterable
from typing import Any

from .. import _index
from .._common import checks
from .._errors import InputError
from .._files import pictures
from .._files.exports import Export
from .._files.options import Form
from .._files.reader import Reader
from .._files.records import Records
from .._index import Index
from .._index.exporting import settings_in
from .._index.index import connection_of, settings_of
from .._inputs.items.bits import encode_bits
from .._inputs.keys import encode_keys
from .._inputs.radii import refuse_if_all_match, warn_if_all_match
from .._inputs.settings import EDIT_SETTINGS, SET_METRICS
from ..plan import _stored
from .notices import notify

#: Unless told otherwise, a match has this similarity.
THRESHOLDS = {"jaccard": 0.8, "overlap": 0.8, "cosine": 0.95}
RECALL = 0.99


def metric_at(path: str | None) -> str | None:
    """That of the index at `path`, if there is one."""
    if path is not None:
        with contextlib.suppress(FileNotFoundError), _index.open(path, readonly=True) as index:
            return settings_of(index).metric
    return None


def open_or_create(
    path: str | None,
    reader: Reader,
    first: Records,
    arguments: dict[str, Any],
    *,
    drops_matches: bool,
) -> Index:
    """An index for the records of `reader`, which begin with `first`, by a call's `arguments`.

    If the call `drops_matches`, a new index needs a radius, and not one that all are within.
    """
    metric, threshold, radius = (arguments[name] for name in ("metric", "threshold", "radius"))
    settings = {name: arguments[name] for name in ("recall", "shingles", "seed", "threads")}
    settings |= {name: arguments.get(name) for name in ("dtype", *EDIT_SETTINGS)}
    if path is not None:
        with contextlib.suppress(FileNotFoundError), _index.open(path) as existing:
            # A call that uses the radius can ask for any.
            if not drops_matches:
                settings |= {"threshold": threshold, "radius": radius}
            metric = metric or existing.info()["metric"]
            return _index.create(path, metric, p=existing.info()["p"], exist_ok=True, **settings)
    if isinstance(reader, Export):
        return _like_export(
            path, reader, metric, settings | {"threshold": threshold, "radius": radius}
        )
    metric = metric or default_metric(reader, arguments, drops_matches=drops_matches)
    if threshold is None and radius is None and isinstance(reader, pictures.Pictures):
        radius, settings["recall"] = pictures.RADIUS, settings["recall"] or 1
    if threshold is None and radius is None and (drops_matches or metric in SET_METRICS):
        if metric not in THRESHOLDS:
            raise InputError(f"the metric {metric} needs {DistanceColumn(metric).bound}=")
        threshold = THRESHOLDS[metric]
    if (threshold, radius) != (None, None) and settings["recall"] is None:
        settings["recall"] = RECALL
    # So that the same input gives the same output.
    if drops_matches and settings["seed"] is None:
        settings["seed"] = 0
    wanted, bits = checks.radius(metric, radius, threshold), bits_of(first, metric)
    if drops_matches:
        refuse_if_all_match(metric, wanted, bits)
    elif bits:
        # `create` warns of the rest, but does not see the codes.
        warn_if_all_match(metric, wanted, bits)
    settings |= {"threshold": threshold, "radius": radius, "p": arguments.get("p")}
    return _index.create(path, metric, exist_ok=True, **settings)


def default_metric(reader: Reader, arguments: dict[str, Any], *, drops_matches: bool) -> str:
    if reader.form is Form.TEXT:
        return "jaccard"
    if isinstance(reader, pictures.Pictures):
        return "hamming"
    has_threshold = arguments["threshold"] is not None or (
        drops_matches and arguments["radius"] is None
    )
    return "cosine" if has_threshold else "l2"


def bits_of(records: Records, metric: str) -> int | None:
    """The length of their codes, if they hold any."""
    if metric != "hamming":
        return None
    with records.take(records.comparable(metric)[:100]).blamed() as items:
        return encode_bits(items, lambda: None).dim or None


def _like_export(
    path: str | None, export: Export, metric: str | None, given: dict[str, Any]
) -> Index:
    """A new index with the export's settings, but for those that are `given`."""
    settings = vars(settings_in(export.header, export.name)).copy()
    settings["plan"] = settings["plan"] and _stored.loads(json.dumps(settings["plan"]))
    settings["radius"] = settings["radius"] if given["threshold"] is None else None
    settings |= {name: it for name, it in {**given, "metric": metric}.items() if it is not None}
    return _index.create(path, **settings, exist_ok=True)


def require_fit(index: Index, export: Export) -> None:
    """Vectors can go under any metric for vectors, and sets only where they were cut alike."""
    ours, theirs = settings_of(index), settings_in(export.header, export.name)
    if not (ours.holds_vectors and theirs.holds_vectors):
        for name in ("metric", "shingles"):
            if (has := getattr(ours, name)) != (other := getattr(theirs, name)):
                raise InputError(f"{export.name}: it has the {name} {other}, but the index {has}")


def take_header(index: Index, export: Export) -> None:
    """Gives the index the export's counter of keys, and what it lacks of keywords and meta."""
    if (keywords := export.header.keywords) and "keywords" not in index.info():
        index.index_keywords(**keywords)
    if (largest := export.header.largest_key) is not None:
        connection_of(index).write(lambda it: it.count_keys_above(largest))
    for name, value in export.header.meta.items():
        if index.meta.setdefault(name, value) != value:
            notify(f"{export.name}: the index keeps its own value of meta[{name!r}]")


class DistanceColumn:
    """Shows a distance as a similarity, where the metric has one."""

    def __init__(self, metric: str) -> None:
        self.metric = metric
        #: What such a value is called, and a bound on it.
        self.name, self.bound = (
            ("similarity", "threshold") if metric in checks.SIMILARITIES else ("distance", "radius")
        )

    def __call__(self, distance: float) -> float:
        # 1 − 0.2 must read 0.8.
        return round(1 - distance, 12) if self.metric in checks.SIMILARITIES else distance


def int_key(text: str, place: str) -> int:
    if not re.fullmatch(r"-?\d{1,19}", text):
        raise InputError(f"{place}: {text!r} is no integer, but the index has integer keys")
    return int(text)


def keys_spelt(index: Index, texts: Iterable[str]) -> list[Any]:
    """The keys that a command's arguments stand for, each once."""
    is_numbered = index.info()["key_type"] == "int"
    return list(dict.fromkeys(int_key(it, "KEY") if is_numbered else it for it in texts))


class FreshKeys:
    """Gives records keys that are not taken: their ids or places, numbered if those recur."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._repeats = collections.Counter[str]()

    def fresh(self, names: list[str]) -> list[str]:
        keys = dict[str, None]()
        # Mostly none is stored, which one call can tell.
        are_new = not connection_of(self._index).reader().count(encode_keys(names))
        if are_new and len(set(names)) == len(names):
            return names
        for name in names:
            key = name
            while key in keys or (not (are_new and key == name) and key in self._index):
                self._repeats[name] += 1
                key = f"{name}#{self._repeats[name] + 1}"
            keys[key] = None
        return list(keys)
