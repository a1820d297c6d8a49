"""What the user asked of `dedup`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._common import checks
from ..._files.compression import suffix_of
from ..._files.options import Options
from ..._files.outputs import STDOUT
from ..._index import Index
from ..._inputs.settings import METRICS
from .. import arguments, memory
from ..arguments import UsageError
from ..conditions import Conditions


class Keep(NamedTuple):
    rule: str
    #: That of `max` and `min`.
    field: str = ""

    @classmethod
    def parse(cls, text: object) -> Keep:
        rule, colon, field = text.partition(":") if isinstance(text, str) else ("", "", "")
        is_plain = not colon and rule in ("first", "last", "longest", "largest")
        if not is_plain and not (rule in ("max", "min") and field):
            rules = "first, last, longest, largest, max:FIELD, min:FIELD"
            raise UsageError(f"keep= is {text!r}, which is none of {rules}")
        return cls(rule, field)

    @property
    def is_first(self) -> bool:
        return self.rule == "first"

    def __str__(self) -> str:
        return f"{self.rule}:{self.field}" if self.field else self.rule


@dataclass(frozen=True)
class Request:
    data: Any
    output: str | None
    report: str | None
    keep: Keep
    marks: bool
    #: Inputs, and open indexes.
    against: tuple[Any, ...]
    against_fields: tuple[str, ...]
    index: str | None
    conditions: Conditions
    reading: Options
    #: Arguments of `create`, with `None` for those that were not given.
    matching: dict[str, Any]
    scheduler: Any
    shows_progress: bool
    #: The most dropped records that the result is to hold, if there is a limit.
    most_listed: int | None = None

    @classmethod
    def checked(cls, **given: Any) -> Request:
        """From all arguments of `dedup`."""
        keep, conditions = (
            Keep.parse(given["keep"]),
            Conditions.checked(given["same"], given["similar"]),
        )
        paths: dict[str, Any] = {
            it: arguments.path_text(it, given[it]) for it in ("output", "report", "index")
        }
        matching = {
            it: given[it] for it in ("metric", "threshold", "radius", "recall", "seed", "threads")
        }
        if matching["metric"] is not None:
            checks.one_of("metric", matching["metric"], [it for it in METRICS if it != "lp"])
        reading = dataclasses.replace(
            arguments.reading(**given),
            knows_missing_marks=True,
            required_fields=conditions.fields,
            ranking_field=keep.field or None,
            payloads=checks.flag("payloads", given["payloads"]),
        )
        request = cls(
            data=given["data"],
            **paths,
            keep=keep,
            marks=checks.flag("mark", given["mark"]),
            against=_each(given["against"]),
            against_fields=arguments.field_names("against_field", given["against_field"]),
            conditions=conditions,
            reading=reading,
            matching=matching | {"shingles": arguments.shingles_named(given["shingles"])},
            scheduler=given["scheduler"],
            shows_progress=checks.flag("progress", given["progress"]),
        )
        request._require_consistent()
        return request

    def _require_consistent(self) -> None:
        if self.output == self.report == STDOUT:
            raise UsageError("output= and report= cannot both be standard output")
        if self.against and (self.index or not self.keep.is_first):
            cause = "it compares no records with each other, and stores none"
            raise UsageError(f"against= does not go with index= or keep=: {cause}")
        if self.keep.rule == "largest" and not self.reads_pictures:
            raise UsageError('keep="largest" counts pixels, and needs format="images"')
        if self.against_fields and not self.against:
            raise UsageError("against_field= needs against=")
        if self.reading.payloads and not self.index:
            raise UsageError("payloads=True needs index=, which keeps them")

    @property
    def reads_pictures(self) -> bool:
        return self.reading.format == "images"

    @property
    def wants_page(self) -> bool:
        return self.report is not None and suffix_of(self.report) in ("html", "htm")

    @property
    def reads_twice(self) -> bool:
        """Whether all records must be seen before any is written."""
        return self.wants_page or not self.keep.is_first


def _each(against: Any) -> tuple[Any, ...]:
    """A list is one input, unless it is of tables, indexes and paths."""
    if against is None:
        return ()
    is_listed = isinstance(against, list | tuple) and len(against) > 0
    are_inputs = is_listed and all(
        hasattr(it, "__fspath__") or isinstance(it, Index) or memory.is_table(it) for it in against
    )
    return tuple(against) if are_inputs else (against,)
