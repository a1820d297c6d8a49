"""Deduplication of files, which the workers read and write piece by piece."""

from __future__ import annotations

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._files.chunks import chunks, comparable, count_short, items_of
from .._files.outputs import inner_file
from .._files.pieces import Piece, Target
from .._inputs.settings import Settings
from . import _matching
from ._blocks import CHUNK_BYTES, Block, Encoded, Ints, encode
from ._graph import Frame, Ref, TaskGraph

#: So many records are written at once.
_CHUNK = 1024


class Outcome(NamedTuple):
    records: int
    usable: int
    short: int
    #: The name of each dropped record, that of its match, and their distance.
    dropped: list[tuple[str, str, float]]
    #: Guesses that were made in reading.
    notices: list[str]


class _RecordCounts(NamedTuple):
    records: int
    #: The position of each record that has an item.
    positions: Ints
    short: int
    notices: list[str]


def dedup(
    graph: TaskGraph,
    pieces: list[Piece],
    settings: Settings,
    targets: list[Target] | None,
) -> list[Ref]:
    """The `Outcome` of each piece, whose kept records go to one of the `targets`."""
    lines = _first_lines(graph, pieces)
    blocks = [graph.add(_read, *it, lines[it[0]], settings) for it in enumerate(pieces)]
    outlines = graph.map(Block.without_items, blocks)
    dropped = _matching.dedup(graph, blocks, outlines, settings, np.dtype(object))
    tasks = zip(pieces, outlines, dropped, targets or itertools.repeat(None), strict=False)
    return [graph.add(_finish, *it) for it in tasks]


def _first_lines(graph: TaskGraph, pieces: list[Piece]) -> list[int]:
    """They are counted beforehand, so that each piece can be read without waiting for others."""
    breaks = graph.compute([graph.add(Piece.line_breaks, piece) for piece in pieces])
    lines = [1]
    for piece, before in zip(pieces[1:], breaks, strict=False):
        lines.append(lines[-1] + before if piece.span and piece.span.start else 1)
    return lines


def _read(number: int, piece: Piece, line: int, settings: Settings) -> Block:
    notices, encoded, names, has_text = list[str](), list[Encoded](), list[str](), list[bool]()
    short = 0
    with piece.open(line, notices.append) as reader:
        for chunk in chunks(reader, CHUNK_BYTES):
            is_usable = comparable(reader, chunk, settings.metric)
            usable = list(itertools.compress(chunk, is_usable))
            with items_of(usable) as items:
                encoded.append(encode(items, settings))
            if usable and settings.dim is None and settings.holds_vectors:
                settings = dataclasses.replace(settings, dim=encoded[-1].dim)
            names += [record.id or record.place for record in usable]
            short += count_short(usable)
            has_text += is_usable
    block = Block.of(number, encoded, np.array(names, object), settings)
    counts = _RecordCounts(len(has_text), np.flatnonzero(has_text), short, notices)
    return dataclasses.replace(block, extra=counts)


def _finish(piece: Piece, outline: Block, dropped: Frame, target: Target | None) -> Outcome:
    counts: _RecordCounts = outline.extra
    rows = dropped["row"].to_numpy()
    if target is not None:
        is_kept = np.ones(counts.records, bool)
        is_kept[counts.positions[rows]] = False
        _write(piece, is_kept.tolist(), target)
    listed = zip(outline.keys[rows], dropped["key"], dropped["distance"].tolist(), strict=True)
    return Outcome(
        counts.records, len(counts.positions), counts.short, list(listed), counts.notices
    )


def _write(piece: Piece, is_kept: list[bool], target: Target) -> None:
    """A task may be cut short, or run twice at once."""
    with (
        piece.open(1, lambda _: None) as reader,
        inner_file(target.path) as file,
        reader.writer(file, is_alone=target.is_alone) as write,
    ):
        records = itertools.zip_longest(reader.skim(), is_kept)
        while chunk := list(itertools.islice(records, _CHUNK)):
            if None in chunk[-1]:
                raise InputError(f"{piece.name}: it changed while it was being read")
            write([record for record, is_wanted in chunk if is_wanted])
