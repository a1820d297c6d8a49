"""The inputs of the commands that fill or ask an index."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._datasets import arguments as checked
from .._datasets import indexes
from .._datasets.inputs import Inputs
from . import options


def inputs_for(index: str, names: Sequence[str], arguments: dict[str, Any], **more: Any) -> Inputs:
    """`arguments` are the command's, and `more` are further `Options`."""
    form = checked.form_of(arguments.get("metric") or indexes.metric_at(index))
    reading = checked.reading(**arguments)
    reading = dataclasses.replace(reading, form=form, excluded=Path(index).resolve(), **more)
    return Inputs(options.paths(names), "INPUT", reading, shows_progress=arguments["progress"])
