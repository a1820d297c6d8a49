"""`nearhash.dedup`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..._inputs.shingles import Shingles
from ..._naming import public
from . import on_this_machine
from .request import Request
from .result import Deduplication


@public
def dedup(
    data: Any,
    *,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    radius: float | None = None,
    recall: float | None = None,
    metric: str | None = None,
    shingles: Shingles | str | None = None,
    same: str | Sequence[str] | None = None,
    similar: Mapping[str, float] | None = None,
    keep: str = "first",
    mark: bool = False,
    against: Any = None,
    against_field: str | Sequence[str] | None = None,
    index: str | os.PathLike[str] | None = None,
    payloads: bool = False,
    text_field: str | Sequence[str] | None = None,
    id_field: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Deduplication:
    """Drop each record that matches one that is kept. The input is never changed.

    >>> import nearhash
    >>> story = "the council voted on Monday to rebuild the old bridge over the river"
    >>> nearhash.dedup([story, story.upper() + "!"]).mask.tolist()
    [True, False]

    Args:
        data: A path, a list of `Path`s, a table or column of pandas, Polars or Arrow, a Hugging
            Face `Dataset`, an array of vectors, or an iterable of texts or dictionaries.
        output: The file or folder that gets the kept records.
        report: The file that lists each dropped record. A name that ends in `.html` gives a page
            to judge the threshold by.
        threshold: The least similarity of a match: 0.8 for texts and 0.95 for vectors unless given.
        radius: Or the greatest distance of one.
        recall: How surely each match is found; 0.99 unless given.
        metric: As in `create`. By default `"jaccard"` for texts, and for vectors `"cosine"`, or
            `"l2"` with a radius.
        shingles: As in `create`, or spelt like `"chars:2:symbols"`.
        same: Fields that must be equal too, apart from case and outer space.
        similar: Fields that must reach a threshold by themselves too, like `{"name": 0.8}`.
        keep: Which of two matching records stays: `"first"`, `"last"`, `"longest"`, of pictures
            `"largest"`, `"max:FIELD"` or `"min:FIELD"`.
        mark: Give every record, with the added fields `duplicate_of` and `similarity`.
        against: An input, an index, or a list of them. Only what matches those is dropped.
        against_field: Like `text_field`, where `against` has other names.
        index: The directory of an index. What earlier runs stored there is dropped too, and the
            rest is stored.
        payloads: Store the records' other fields in `index` too.
        text_field: The field with the text, the vector or the code. Several texts are joined.
        id_field: The field that names a record.
        format: That of files. This and the next three are found out unless given. With
            `"images"`, each file is a picture, and the radius is 8 unless given.
        encoding: That of files of text.
        delimiter: The sign between the cells of a table.
        sheet: The name of a workbook's sheet.
        scheduler: The address of a Dask cluster, or its `Client`, to run on.
        seed: The source of the hash functions; 0 unless given.
        threads: By default, one for each core.
        progress: Show a bar.

    Returns:
        An object with four attributes. `kept` has the kept records of an input in memory, in its
            type and with its index, and is `None` for files. `mask` is true for each kept record.
            `dropped` has the report's rows, with `to_pandas()` and `to_arrow()`. `summary` is a
            dictionary of the counts, and of how each input was read.

    Raises:
        InputError: An argument or a record is at fault. No output is written.
    """
    return run(Request.checked(**locals()))


def run(request: Request) -> Deduplication:
    if request.scheduler is None:
        return on_this_machine.run(request)
    from . import on_dask

    return on_dask.run(request)
