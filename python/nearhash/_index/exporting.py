"""Between an index and the file that `export` writes."""

from __future__ import annotations

import dataclasses
import functools
import json
from pathlib import Path
from typing import Any

from .. import _core
from .._errors import InputError, UndecodableError
from .._files.exports import ExportHeader, export_writer
from .._files.outputs import Outputs
from .._inputs.items import decode_item
from .._inputs.items.sets import TokenHashes
from .._inputs.payloads import decode_payload
from .._inputs.settings import SET_METRICS, Settings
from ..plan import _stored
from .connection import Opened
from .metadata import all_metadata


def export(opened: Opened, index: Path, path: Path, passing: _core.Filter | None) -> int:
    settings = dataclasses.replace(opened.settings, dim=opened.dim())
    if settings.metric == "tlsh":
        settings = dataclasses.replace(settings, dim=None)
    counts = (reader := opened.reader()).counts()
    keywords = dict(zip(("fields", "language"), reader.keywords() or (), strict=False)) or None
    header = ExportHeader(
        json.loads(settings.encode()),
        counts.key_kind,
        counts.largest_key,
        all_metadata(reader),
        keywords,
    )
    decode = functools.partial(decode_item, metric=settings.metric, is_sparse=counts.is_sparse)
    with Outputs([], str(index)) as outputs:
        with export_writer(str(path), outputs, header, is_sparse=counts.is_sparse) as write:

            def take(step: _core.Exported) -> None:
                items = list(map(decode, step.items))
                write(step.keys.tolist(), items, list(map(decode_payload, step.payloads)))

            count = reader.export(passing, take)
        outputs.publish()
    return count


def settings_in(header: ExportHeader, name: str) -> Settings:
    try:
        settings = Settings.decode(json.dumps(header.settings))
        if settings.plan is not None:
            _stored.loads(json.dumps(settings.plan))
    except UndecodableError as error:
        raise InputError(f"{name}: it is an export with {error.cause}") from None
    return settings


def as_batch(items: list[Any], metric: str) -> Any:
    """Items that were read from an export, as `add` takes them."""
    return [item.view(TokenHashes) for item in items] if metric in SET_METRICS else items
