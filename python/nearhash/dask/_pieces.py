"""Deduplication of files, which the workers read and write piece by piece."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Ints, boxed
from .._errors import InputError
from .._files.outputs import inner_file
from .._files.pieces import Piece, Target
from .._files.reader import marks_for
from .._inputs.settings import Settings
from . import _matching
from ._blocks import Block, Encoded, encode
from ._graph import Frame, Ref, TaskGraph
from ._keys import sealed, unsealed


class Outcome(NamedTuple):
    records: int
    usable: int
    #: The position of each dropped record in its piece,
    rows: Ints
    #: and their names, those of their matches, and their distances as they are shown.
    dropped: tuple[list[Any], list[Any], list[float]]
    #: Guesses that were made in reading.
    notices: list[str]


class _RecordCounts(NamedTuple):
    records: int
    #: The position of each record that has an item.
    positions: Ints
    notices: list[str]


def dedup(
    graph: TaskGraph,
    pieces: list[Piece],
    settings: Settings,
    targets: list[Target] | None,
    shown: Callable[[float], float],
) -> list[Ref]:
    """The `Outcome` of each piece, whose kept records go to one of the `targets`."""
    lines = _first_lines(graph, pieces)
    blocks = [graph.add(_read, *it, lines[it[0]], settings) for it in enumerate(pieces)]
    outlines = graph.map(Block.without_items, blocks)
    dropped = _matching.dedup(graph, blocks, outlines, settings, np.dtype(object))
    tasks = zip(pieces, outlines, dropped, targets or itertools.repeat(None), strict=False)
    return [graph.add(_finish, *it, shown) for it in tasks]


def _first_lines(graph: TaskGraph, pieces: list[Piece]) -> list[int]:
    """They are counted beforehand, so that each piece can be read without waiting for others."""
    breaks = graph.compute([graph.add(Piece.line_breaks, piece) for piece in pieces])
    lines = [1]
    for piece, before in zip(pieces[1:], breaks, strict=False):
        lines.append(lines[-1] + before if piece.span and piece.span.start else 1)
    return lines


def _read(number: int, piece: Piece, line: int, settings: Settings) -> Block:
    notices, encoded, names, count = list[str](), list[Encoded](), list[str](), 0
    positions = [np.arange(0)]
    with piece.open(line, notices.append) as reader:
        for rows in reader.blocks():
            records = reader.records(rows, count)
            usable, count = records.take(records.comparable(settings.metric)), count + len(rows)
            with usable.blamed() as items:
                encoded.append(encode(items, settings))
            if len(usable) and settings.dim is None and settings.holds_vectors:
                settings = dataclasses.replace(settings, dim=encoded[-1].dim)
            names += usable.names()
            positions.append(usable.positions)
    block = Block.of(number, encoded or [encode([], settings)], sealed(boxed(names)), settings)
    return dataclasses.replace(
        block, extra=_RecordCounts(count, np.concatenate(positions), notices)
    )


def _finish(
    piece: Piece,
    outline: Block,
    dropped: Frame,
    target: Target | None,
    shown: Callable[[float], float],
) -> Outcome:
    counts: _RecordCounts = outline.extra
    rows, distances = dropped["row"].to_numpy(), dropped["distance"].tolist()
    names, matches = (
        unsealed(it).tolist() for it in (outline.keys[rows], dropped["key"].to_numpy())
    )
    listed = names, matches, list(map(shown, distances))
    usable = len(counts.positions)
    outcome = Outcome(counts.records, usable, counts.positions[rows], listed, counts.notices)
    if target is not None:
        _write(piece, outcome, target)
    return outcome


def _write(piece: Piece, outcome: Outcome, target: Target) -> None:
    """A task may be cut short, or run twice at once."""
    is_kept, start = np.ones(outcome.records, bool), 0
    is_kept[outcome.rows] = bool(target.added)
    values = dict(zip(target.added, outcome.dropped[1:], strict=False))
    marks = marks_for(outcome.records, outcome.rows.tolist(), values) if values else {}
    with (
        piece.open(1, lambda _: None) as reader,
        inner_file(target.path) as file,
        reader.writer(file, is_alone=target.is_alone, added=target.added) as write,
    ):
        for rows in reader.blocks():
            own, start = slice(start, start + len(rows)), start + len(rows)
            if start > outcome.records:
                break
            write(rows.take(np.flatnonzero(is_kept[own])), {it: marks[it][own] for it in marks})
        if start != outcome.records:
            raise InputError(f"{piece.name}: it changed while it was being read")
