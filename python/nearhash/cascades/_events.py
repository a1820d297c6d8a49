"""A log of posts, and the graph and the cascades that it shows."""

from __future__ import annotations

import contextlib
import copy
import math
import numbers
import os
import reprlib
from collections.abc import Hashable, Iterable, Sequence
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common import checks
from .._errors import InputError
from .._files.tables.list_layout import Hints
from .._naming import public
from . import _names, _reading
from ._graph import Graph

_DAY = 86_400
_TITLES = [
    ("time", "timestamp", "datetime", "date", "createdat"),
    ("user", "userid", "username", "author"),
    ("answered", "useranswered", "answereduser", "replyto", "inreplyto", "retweeted", "mentioned"),
    ("tag", "hashtag", "tags", "hashtags"),
]
_A_TIME = "a number of seconds, a datetime, or a text like '2013-05-19T14:30:00'"


@public
class Events:
    """Posts: for each its time, its user, the user whom it answers or repeats, and its tag.

    The last two may be `None`. A post with several tags is several events. A time is a number of
    seconds, a datetime, or an ISO 8601 text; one without a zone is in UTC.
    """

    def __init__(
        self,
        times: Iterable[object],
        users: Iterable[Hashable],
        answered: Iterable[Hashable | None],
        tags: Iterable[Hashable | None],
    ) -> None:
        self._times = _times(times)
        posters = _names.require_all("users", _names.sequence("users", users))
        others, topics = _names.sequence("answered", answered), _names.sequence("tags", tags)
        if len(set(lengths := [len(it) for it in (self._times, posters, others, topics)])) > 1:
            raise InputError(f"times, users, answered and tags differ in length: {lengths}")
        has_other, has_tag = ~_names.missing(others), ~_names.missing(topics)
        others = _names.sequence("answered", others[has_other])
        self._names, numbers = _names.numbered(posters, others)
        self._users = numbers[: len(posters)]
        #: These two are −1 where there is none.
        self._answered, self._tags = np.full((2, len(posters)), -1)
        self._answered[has_other] = numbers[len(posters) :]
        distinct, self._tags[has_tag] = _names.numbered(topics[has_tag])
        #: When each tag first occurs in the whole log, when that begins, and when this part does.
        self._births = np.full(len(distinct), np.inf)
        np.minimum.at(self._births, self._tags[has_tag], self._times[has_tag])
        self._start = self._since = float(self._times.min(initial=np.inf))

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: Sequence[str | int] | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
        encoding: str | None = None,
    ) -> Events:
        """From a table whose columns are named `time`, `user`, `answered` and `tag`, or are in that
        order. `NA` and the like are missing values.

        The other arguments are those of `Graph.read`."""
        times, users, tags = list[float](), list[str](), list[str]()
        hints = Hints(columns, delimiter, header, encoding)
        with _reading.opened(path, _TITLES, hints) as (table, found):
            for row in table.rows():
                time, user, answered, tag = (row.cells[at] for at in found.columns)
                times.append(_seconds(f"{table.name}:{row.line}: the time", time))
                if user in _reading.MISSING:
                    raise InputError(f"{table.name}:{row.line}: the event has no user")
                users += user, "" if answered in _reading.MISSING else answered
                tags.append("" if tag in _reading.MISSING else tag)
            if not times:
                raise InputError(f"{table.name}: it holds no events")
        names = np.array(users, object)
        is_named = names != ""
        names[is_named] = _reading.names(names[is_named].tolist())
        return cls(np.array(times), names[::2], names[1::2], tags)

    def __len__(self) -> int:
        return len(self._times)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} in {self._span / _DAY:.3g} days>"

    def graph(self) -> Graph:
        """All users, with an edge to each from every user whom they answered."""
        answers = self._answered >= 0
        sources, targets = self._answered[answers], self._users[answers]
        present, numbers = _names.numbered(sources, targets, self._users)
        count = len(sources)
        return Graph(self._names[present], numbers[:count], numbers[count : 2 * count])

    def sizes(self, *, warmup: float | timedelta = _DAY) -> NDArray[np.int64]:
        """For each new tag, how many users posted it.

        A tag from the log's first `warmup` seconds may be older than the log, and is left out.
        """
        seconds = warmup.total_seconds() if isinstance(warmup, timedelta) else warmup
        seconds = checks.real("warmup", seconds, "at least 0 seconds", lambda it: it >= 0)
        is_new = np.append(self._births >= max(self._start + seconds, self._since), False)
        chosen, width = is_new[self._tags], max(1, len(self._names))
        posted = np.unique(self._tags[chosen] * width + self._users[chosen])
        if not len(posted):
            raise InputError(
                f"no tag is new after a warmup of {seconds:g} seconds, "
                f"in {len(self):,} events that span {self._span:g}"
            )
        return np.unique(posted // width, return_counts=True)[1]

    def split(self, time: object = None) -> tuple[Events, Events]:
        """The events before `time`, by default the middle, and the others.

        A tag that occurs in the first part is not new in the second.
        """
        middle = self._times.min(initial=np.inf) + self._span / 2
        cut = float(middle) if time is None else _seconds("time", time)
        is_early = self._times < cut
        if is_early.all() or not is_early.any():
            side = "from" if is_early.all() else "before"
            raise InputError(f"there is no event {side} the time {cut if time is None else time!r}")
        return self._part(is_early, self._since), self._part(~is_early, cut)

    @property
    def _span(self) -> float:
        return float(np.ptp(self._times)) if len(self) else 0

    def _part(self, chosen: NDArray[np.bool_], since: float) -> Events:
        part = copy.copy(self)
        part._times, part._users = self._times[chosen], self._users[chosen]
        part._answered, part._tags = self._answered[chosen], self._tags[chosen]
        part._since = since
        return part


def _times(values: Any) -> NDArray[np.float64]:
    array = np.asarray(values) if hasattr(values, "__array__") else np.empty(())
    if array.ndim == 1 and array.dtype.kind in "iufM":
        is_dated = array.dtype.kind == "M"
        seconds: NDArray[np.float64] = _since_1970(array) if is_dated else array.astype(float)
        if (bad := np.flatnonzero(~np.isfinite(seconds))).size:
            raise checks.refuse(f"row {bad[0]} of times", _A_TIME, str(array[bad[0]]))
        return seconds
    listed = enumerate(_names.sequence("times", values).tolist())
    return np.array([_seconds(f"row {row} of times", value) for row, value in listed], float)


def _since_1970(moments: Any) -> Any:
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _seconds(name: str, given: object) -> float:
    value = given
    with contextlib.suppress(ValueError, OverflowError):
        if isinstance(value, str):
            try:
                value = float(value)
            except ValueError:
                value = datetime.fromisoformat(str(value).replace("Z", "+00:00"))
        if isinstance(value, np.datetime64):
            value = _since_1970(value)
        elif isinstance(value, date):
            moment = value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
            value = moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
        if isinstance(value, numbers.Real) and math.isfinite(value):
            return float(value)
    raise InputError(f"{name} must be {_A_TIME}, not {reprlib.repr(given)}")
