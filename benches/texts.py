"""From raw texts to all pairs with a Jaccard similarity of at least 0.8."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import corpora
import measure
import nearhash
import truth

_THRESHOLD, _HASHES, _BANDS = 0.8, 128, 16
#: For each text, the texts that it is said to match.
Matches = Iterable[Iterable[int]]


def _nearhash(texts: list[str]) -> Matches:
    shingles = nearhash.words(5, normalize=False)
    options: dict[str, Any] = {
        "threshold": _THRESHOLD,
        "recall": 0.99,
        "seed": 1,
        "threads": measure.THREADS,
    }
    with (
        measure.scratch() as path,
        nearhash.create(path, "jaccard", shingles=shingles, **options) as index,
    ):
        index.add(texts)
        answers: Any = index.within(texts)
        return [hits.keys.tolist() for hits in answers]


def _gaoya(texts: list[str]) -> Matches:
    from gaoya.minhash import MinHashStringIndex

    index = MinHashStringIndex(
        32, _THRESHOLD, _BANDS, _HASHES // _BANDS, None, "word", False, (5, 5)
    )
    index.par_bulk_insert_docs(list(range(len(texts))), texts)
    matches: Matches = index.par_bulk_query(texts)
    return matches


def _rensa(texts: list[str]) -> Matches:
    from rensa import RMinHash, RMinHashLSH

    sketches, index = [], RMinHashLSH(_THRESHOLD, _HASHES, _BANDS)
    for row, text in enumerate(texts):
        sketches.append(sketch := RMinHash(_HASHES, 1))
        sketch.update(truth.shingles(text))
        index.insert(row, sketch)
    return [
        [row for row in index.query(s) if s.jaccard(sketches[row]) >= _THRESHOLD] for s in sketches
    ]


def _datasketch(texts: list[str]) -> Matches:
    from datasketch import MinHash, MinHashLSH

    tokens = ([shingle.encode() for shingle in truth.shingles(text)] for text in texts)
    sketches, index = MinHash.bulk(tokens, num_perm=_HASHES), MinHashLSH(_THRESHOLD, _HASHES)
    for row, sketch in enumerate(sketches):
        index.insert(row, sketch)
    return [index.query(sketch) for sketch in sketches]


def all_pairs(*, quick: bool) -> None:
    texts = corpora.source()
    true_pairs = truth.similar_pairs(texts)
    runs: dict[str, Callable[[list[str]], Matches]] = {"nearhash": _nearhash, "gaoya": _gaoya}
    if not quick:
        runs |= {"rensa": _rensa, "datasketch": _datasketch}
    rows: list[dict[str, Any]] = []
    for name, run in runs.items():
        with measure.cost() as cost:
            matches = run(texts)
        pairs = {
            (min(a, b), max(a, b)) for a, others in enumerate(matches) for b in others if a != b
        }
        rows.append(
            {
                "library": name,
                "seconds": cost.seconds,
                "times nearhash": cost.seconds / (rows[0]["seconds"] if rows else cost.seconds),
                "recall": f"{len(pairs & true_pairs) / len(true_pairs):.4f}",
                "precision": f"{len(pairs & true_pairs) / len(pairs):.4f}",
                "peak memory, MB": cost.peak_bytes / 1e6,
            }
        )
    measure.table(f"source: {len(true_pairs):,} pairs at {_THRESHOLD}", rows)
