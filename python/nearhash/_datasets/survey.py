"""How each input is read: what a run's summary says of that, and what its outputs must know."""

from __future__ import annotations

from typing import Any

from .._files.reader import Reader
from .._files.sources import Source
from .._files.streams import STDIN
from .memory import Held


class Survey:
    def __init__(self) -> None:
        self._facts: dict[Source, dict[str, Any]] = {}
        #: The different Arrow schemas of the files, each with the name of the first that has it.
        self.schemas: list[tuple[str, Any]] = []
        #: Whether all that have records have a schema, as far as the survey has come.
        self.are_all_typed = True

    def note(self, source: Source, reader: Reader, *, has_records: bool) -> None:
        if has_records:
            self._facts[source] = reader.facts()
        schema = reader.schema if reader.family else None
        self.are_all_typed &= not has_records or schema is not None or isinstance(reader, Held)
        if schema is not None and not any(schema.equals(it) for _, it in self.schemas):
            self.schemas.append((reader.name, schema))

    def readings(self) -> list[dict[str, Any]]:
        """Each way in which some are read, with the name of the first and their number."""
        groups: dict[str, dict[str, Any]] = {}
        for source, facts in self._facts.items():
            name = "stdin" if source.name == STDIN else source.name
            groups.setdefault(repr(facts), {"name": name, "count": 0, **facts})["count"] += 1
        return list(groups.values())

    def text_fields(self) -> dict[tuple[str, ...], str]:
        """Each choice of them, with the name of the first input that has it."""
        readings = (it for it in reversed(self.readings()) if it.get("text_field"))
        return dict(reversed({tuple(it["text_field"]): it["name"] for it in readings}.items()))
