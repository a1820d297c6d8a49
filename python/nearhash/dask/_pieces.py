"""Deduplication of files, which the workers read and write piece by piece."""

from __future__ import annotations

import dataclasses
import itertools
import secrets
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._files.lots import count_short, items_of, lots
from .._files.pieces import Piece
from .._settings import Settings
from . import _matching
from ._blocks import LOT_BYTES, Block, Encoded, Ints, encode
from ._flow import Flow, Ref, Table

#: So many records are written at once.
_LOT = 1024


class Outcome(NamedTuple):
    records: int
    usable: int
    short: int
    #: The name of each dropped record, that of its match, and their distance.
    dropped: list[tuple[str, str, float]]
    #: Guesses that were made in reading.
    notices: list[str]


class _Census(NamedTuple):
    records: int
    #: The position of each record that has a text.
    positions: Ints
    short: int
    notices: list[str]


def dedup(
    flow: Flow, pieces: list[Piece], settings: Settings, parts: list[Path] | None, is_alone: bool
) -> list[Ref]:
    """The `Outcome` of each piece, whose kept records go to one of the files `parts`."""
    lines = _first_lines(flow, pieces)
    blocks = [flow.add(_read, *it, lines[it[0]], settings) for it in enumerate(pieces)]
    cards = flow.map(Block.card, blocks)
    dropped = _matching.dedup(flow, blocks, cards, settings, np.dtype(object))
    tasks = zip(pieces, cards, dropped, parts or itertools.repeat(None), strict=False)
    return [flow.add(_finish, *it, is_alone) for it in tasks]


def _first_lines(flow: Flow, pieces: list[Piece]) -> list[int]:
    """They are counted beforehand, so that each piece can be read without waiting for others."""
    breaks = flow.compute([flow.add(Piece.line_breaks, piece) for piece in pieces])
    lines = [1]
    for piece, before in zip(pieces[1:], breaks, strict=False):
        lines.append(lines[-1] + before if piece.span and piece.span.start else 1)
    return lines


def _read(number: int, piece: Piece, line: int, settings: Settings) -> Block:
    notices, encoded, names, has_text = list[str](), list[Encoded](), list[str](), list[bool]()
    short = 0
    with piece.open(line, notices.append) as reader:
        for lot in lots(reader, LOT_BYTES):
            usable = [record for record in lot if record.item is not None]
            with items_of(usable) as items:
                encoded.append(encode(items, settings))
            names += [record.id or record.place for record in usable]
            short += count_short(usable)
            has_text += [record.item is not None for record in lot]
    block = Block.of(number, encoded, np.array(names, object), settings)
    census = _Census(len(has_text), np.flatnonzero(has_text), short, notices)
    return dataclasses.replace(block, extra=census)


def _finish(
    piece: Piece, card: Block, dropped: Table, part: Path | None, is_alone: bool
) -> Outcome:
    census: _Census = card.extra
    rows = dropped["row"].to_numpy()
    if part is not None:
        is_kept = np.ones(census.records, bool)
        is_kept[census.positions[rows]] = False
        _write(piece, is_kept.tolist(), part, is_alone)
    listed = zip(card.keys[rows], dropped["key"], dropped["distance"].tolist(), strict=True)
    return Outcome(
        census.records, len(census.positions), census.short, list(listed), census.notices
    )


def _write(piece: Piece, is_kept: list[bool], part: Path, is_alone: bool) -> None:
    """A task may be cut short, or run twice at once."""
    draft = part.with_name(f".{secrets.token_hex(4)}.partial")
    with (
        piece.open(1, lambda _: None) as reader,
        draft.open("xb", buffering=1 << 20) as file,
        reader.writer(file, is_alone=is_alone) as write,
    ):
        records = itertools.zip_longest(reader.skim(), is_kept)
        while lot := list(itertools.islice(records, _LOT)):
            if None in lot[-1]:
                raise InputError(f"{piece.name}: it changed while it was being read")
            write([record for record, is_wanted in lot if is_wanted])
    draft.replace(part)
