"""`nearhash.link`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..._errors import InputError
from ..._files.objects import row_writer
from ..._files.outputs import Outputs
from ..._files.streams import STDIN
from ..._naming import public
from ..conditions import renaming
from ..inputs import Inputs
from . import matching, repeats
from .measures import Measures
from .request import Request
from .result import Links
from .table import Table


@public
def link(
    left: Any,
    right: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    k: int | None = None,
    threshold: float | None = None,
    radius: float | None = None,
    metric: str | None = None,
    one_to_one: bool = False,
    same: str | Sequence[str] | None = None,
    similar: Mapping[str, float] | None = None,
    ignore_punctuation: bool = False,
    text_field: str | Sequence[str] | None = None,
    right_text_field: str | Sequence[str] | None = None,
    id_field: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Links:
    """Find the best records of `right` for each record of `left`, or the repeats in `left` alone.

    Texts are compared by the TF-IDF of their runs of three characters, without case and accents.
    No better match is ever missed.

    >>> import nearhash
    >>> links = nearhash.link(["Dorthy Vaughn"], ["Mary Jackson", "Dorothy Vaughan"])
    >>> next(iter(links)).get("right_text")
    'Dorothy Vaughan'

    Args:
        left: An input, as `dedup` takes it.
        right: Another. Without it, each pair of `left` that matches is listed once, with the
            number of the `group` that such pairs connect.
        output: The file that gets the rows.
        k: So many matches for each left record; 1 unless given.
        threshold: The least similarity of a match. With one table it is 0.7 for texts and 0.95 for
            vectors, unless given.
        radius: Or the greatest distance of one.
        metric: That of vectors or bit codes, as in `create`, or for texts `"edit"`. Vectors have
            `"cosine"` unless given.
        one_to_one: Use each right record at most once, by always taking the best pair that is left.
        same: Fields that must be equal too, apart from case and outer space.
        similar: Fields that must reach a threshold by themselves too, like `{"name": 0.8}`.
        ignore_punctuation: Pass over dots, hyphens, slashes and apostrophes inside a word, but not
            between two digits.
        text_field: The field with the text, the vector or the code. Several texts are joined.
        right_text_field: Like `text_field`, where `right` has other names.
        id_field: As in `dedup`, and so are the arguments below.
        format: That of files.
        encoding: That of files of text.
        delimiter: The sign between the cells of a table.
        sheet: The name of a workbook's sheet.
        threads: By default, one for each core.
        progress: Show a bar.

    Returns:
        The rows, with `to_pandas()`, `to_arrow()` and a `summary`. Iterating gives dictionaries.
            A row has `left` and `right`, the records' names; `similarity`; all their fields, with
            `left_` and `right_` in front; and with several fields, `similarity_FIELD` for each.

    Raises:
        InputError: An argument or a record is at fault. No output is written.
    """
    return run(Request.checked(**locals()))


def run(request: Request) -> Links:
    sides = [Inputs(request.left, "left", request.reading, shows_progress=request.shows_progress)]
    if request.right is not None:
        sides.append(_right_inputs(request))
    names = [name for side in sides for name in side.names or ()]
    if names.count(STDIN) > 1:
        raise InputError("standard input can be read only once")
    with Outputs(names) as outputs, contextlib.ExitStack() as stack:
        file = None if request.output is None else outputs.file(request.output)
        for side in sides:
            if side.held is not None:
                side.held.hold()
            stack.enter_context(side)
        tables = [Table(side, request) for side in sides]
        measures = Measures(tables, request, stack)
        find = matching.best_matches if tables[1:] else repeats.repeats
        links = Links(tables, find(measures, request), measures)
        if file is not None and request.output is not None:
            with row_writer(file, request.output, links.columns, request.reading.guard) as write:
                write(links.rows())
        links.summary |= {
            "guarded": request.reading.guard.count,
            "inputs": [it for side in sides for it in side.survey.readings()],
            "passed_over": sum(len(side.listing.passed_over) for side in sides),
        }
        stack.close()
        outputs.publish()
    return links


def _right_inputs(request: Request) -> Inputs:
    ours = request.reading
    options = dataclasses.replace(
        ours,
        text_fields=request.right_fields or ours.text_fields,
        text_option="right_text_field=",
        is_second_side=True,
        field_spellings=renaming(ours.text_fields, request.right_fields),
    )
    return Inputs(request.right, "right", options, shows_progress=request.shows_progress)
