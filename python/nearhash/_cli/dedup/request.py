"""What the user asked of `nearhash dedup`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._files.compression import suffix_of


class Keep(NamedTuple):
    rule: str
    #: That of `max` and `min`.
    field: str = ""

    @property
    def is_first(self) -> bool:
        return self.rule == "first"

    def __str__(self) -> str:
        return f"{self.rule}:{self.field}" if self.field else self.rule


@dataclass(frozen=True)
class Request:
    names: tuple[str, ...]
    output: str | None
    report: str | None
    keep: Keep
    against: tuple[str, ...]
    index: str | None
    #: The options for reading and matching.
    arguments: dict[str, Any]

    @property
    def wants_page(self) -> bool:
        return self.report is not None and suffix_of(self.report) in ("html", "htm")
