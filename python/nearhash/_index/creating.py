"""`create`, and the checks of its arguments."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING

from .. import _core
from .._common import checks, lazy
from .._errors import InputError
from .._inputs.radii import warn_if_all_match
from .._inputs.settings import Settings
from .._inputs.shingles import Shingles
from .._naming import public
from .index import Index, connection_of, settings_of
from .temporary import empty_index

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

    from ..plan import Plan


@public
def create(
    path: str | os.PathLike[str] | None,
    metric: str,
    *,
    dim: int | None = None,
    dtype: DTypeLike | None = None,
    p: float | None = None,
    radius: float | None = None,
    threshold: float | None = None,
    recall: float | None = None,
    method: str | None = None,
    shingles: Shingles | None = None,
    transpositions: bool | None = None,
    ignore_case: bool | None = None,
    plan: Plan | None = None,
    seed: int | None = None,
    exist_ok: bool = False,
    threads: int | None = None,
    timeout: float | None = None,
) -> Index:
    """Make an empty index in the directory `path`, or a temporary one if `path` is `None`.

    Args:
        metric: `"l2"`, `"l1"`, `"linf"`, `"lp"`, `"cosine"`, `"dot"`, `"hamming"`, `"tanimoto"`,
            `"jaccard"`, `"overlap"`, `"edit"` or `"tlsh"`. Under `"cosine"` and `"dot"` the
            vectors may be sparse.
        dim: Coordinates or bits an item. By default, those of the first items. Sparse vectors need
            none, and if it is given each sparse matrix must have so many columns.
        dtype: The type in which vectors are stored: `"float32"` unless given, or `"float16"`,
            `"int8"` or `"uint8"`. Queries are never rounded to it.
        p: The exponent of `"lp"`, at least 1.
        radius: The distance to tune for, and the default of the calls that take one.
        threshold: The same as a similarity, for `"jaccard"`, `"overlap"`, `"tanimoto"` and
            `"cosine"`.
        recall: The default of queries; 0.95 unless given. With 1, nothing is ever missed.
        method: `"tables"`, `"cells"`, or with a radius `"covering"`. By default, the cheapest that
            keeps the promise. Overlap, tanimoto and sparse vectors have a method of their own.
        shingles: How `"jaccard"` and `"overlap"` read a text; `words(5)` unless given.
        transpositions: Under `"edit"`, count a swap of two neighbours as one edit.
        ignore_case: Under `"edit"`, fold the case before comparing.
        plan: An explicit plan from `nearhash.plan`, which is kept as given. It supplies the
            defaults of `dim`, `radius` and `recall`.
        seed: The source of all hash functions. By default, one is drawn.
        exist_ok: Open an existing index instead, if it agrees with the settings given.
        threads: How many threads a call may use. By default, one for each core.
        timeout: As in `open`.

    Raises:
        FileExistsError: An index is at `path` already, and `exist_ok` is false.
        InputError: A setting is invalid, or conflicts with the existing index.
    """
    queries = {"radius": radius, "threshold": threshold, "recall": recall, "method": method}
    edits = {"transpositions": transpositions, "ignore_case": ignore_case}
    settings, given = checked_settings(
        metric,
        **queries,
        **edits,
        dim=dim,
        dtype=dtype,
        p=p,
        shingles=shingles,
        plan=plan,
        seed=seed,
    )
    checks.threads(threads)
    checks.timeout(timeout)
    warn_if_all_match(settings.metric, settings.radius, settings.dim)
    if path is None:
        return empty_index(settings, threads, timeout=timeout)
    directory = checks.directory(path)
    try:
        _core.create(directory, settings.encode())
    except FileExistsError:
        if not exist_ok or not directory.is_dir():
            raise
    index = Index(directory, readonly=False, threads=threads, timeout=timeout)
    stored = dataclasses.replace(settings_of(index), dim=connection_of(index).live().dim())
    if stored.dim is None:
        given.discard("dim")
    if conflicts := "; ".join(stored.conflicts(settings, given)):
        index.close()
        raise InputError(f"the index at {str(directory)!r} conflicts with the call: {conflicts}")
    return index


def checked_settings(
    metric: str, *, plan: object, **arguments: object
) -> tuple[Settings, set[str]]:
    """The settings for arguments of `create`, and the names of those that were given."""
    settings = Settings.checked(metric, **arguments)
    given = {"metric"} | {name for name, value in arguments.items() if value is not None}
    if "threshold" in given:
        given.add("radius")
    if plan is not None:
        settings = _with_plan(settings, plan, given)
        given.add("plan")
    if settings.method == "covering" and settings.radius is None:
        raise InputError("method 'covering' needs a radius or a threshold")
    return settings, given


def _with_plan(settings: Settings, plan: object, given: set[str]) -> Settings:
    with lazy.IMPORTING:
        from ..plan._shared.plan import Plan, spec_of

    if not isinstance(plan, Plan):
        raise checks.refuse("plan", "a plan from nearhash.plan", plan)
    if settings.method not in (None, plan.method):
        raise InputError(f"plan has the method {plan.method!r}, but method is {settings.method!r}")
    spec = spec_of(plan)
    return spec.adopted(dataclasses.replace(settings, plan=spec.encode()), given)
