"""All records of one input, in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._files.options import Form
from ..._files.records import Records
from ..._files.rows import Object
from ..._files.values import is_missing_mark
from ..inputs import Inputs
from .request import Request


class Table:
    def __init__(self, inputs: Inputs, request: Request) -> None:
        self.names, self.objects = list[Any](), list[Object]()
        self.columns: dict[str, None] = {}
        #: That of its items, if it has records, and the name of a file that has such.
        self.form: Form | None = None
        self.name = inputs.sources[0].name
        #: It is `None` for a record that has none.
        self.items = list[Any]()
        #: Whether each has all fields of the conditions.
        self.is_full = list[bool]()
        self.places = list[str]()
        #: Those of `same`, and the texts of each field that has a similarity of its own.
        self.salts = list[int]()
        self.texts: dict[str, list[str | None]] = {}
        self._part_names = request.reading.text_fields
        with inputs.batches() as batches:
            for batch in batches:
                self.columns |= dict.fromkeys(batch.reader.columns)
                if len(batch.records):
                    self.form = self.form or batch.reader.form
                    metric = "jaccard" if self.form is Form.TEXT else "cosine"
                    usable = inputs.usable(batch, request.metric or metric)
                    self._take(batch.records, set(usable.tolist()), inputs, request)
                    self.objects += (objects := batch.rows.objects())
                    self.columns |= dict.fromkeys(name for it in objects for name in it)
        if inputs.held is not None:
            self.names = inputs.held.names_at(np.arange(len(self.items)))
        inputs.notices.give()
        inputs.warn_if_empty()

    def __len__(self) -> int:
        return len(self.items)

    def _take(self, records: Records, usable: set[int], inputs: Inputs, request: Request) -> None:
        values = request.conditions.values_of(records, inputs.notices.note)
        self.items += [item if row in usable else None for row, item in enumerate(records.items)]
        self.is_full += values.is_full.tolist()
        self.names += records.names()
        self.places += [] if self.form is Form.TEXT and not request.metric else records.places
        self.salts += [0] * len(records) if values.salts is None else values.salts.tolist()
        parts = records.parts if len(records.parts) == len(self._part_names) else ()
        texts = {
            name: [None if it is None or is_missing_mark(it) else it for it in part]
            for name, part in zip(self._part_names, parts, strict=False)
        }
        for name, column in (
            texts | dict(zip(request.conditions.similar, values.texts, strict=True))
        ).items():
            self.texts.setdefault(name, []).extend(column)
