"""From raw texts to all pairs with a Jaccard similarity of at least 0.8."""

from __future__ import annotations

import functools
import os
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import corpora
import measure
import nearhash
import truth

_THRESHOLD, _HASHES, _BANDS = 0.8, 128, 16
_SHINGLES = nearhash.words(5, normalize=False)
_ROUNDS, _QUICK_ROUNDS = 3, 5
#: For each text, the texts that it is said to match.
Matches = Iterable[Iterable[int]]


def _pairs(texts: list[str], recall: float = 0.99) -> nearhash.Pairs:
    options: dict[str, Any] = {
        "threshold": _THRESHOLD,
        "recall": recall,
        "seed": 1,
        "threads": measure.THREADS,
    }
    with (
        measure.scratch() as path,
        nearhash.create(path, "jaccard", shingles=_SHINGLES, **options) as index,
    ):
        index.add(texts)
        return index.pairs()


def _nearhash(texts: list[str]) -> Matches:
    matches: list[list[int]] = [[] for _ in texts]
    for left, right, _ in _pairs(texts):
        matches[left].append(right)
    return matches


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


def _flags_of_rensa(shingles: list[list[str]]) -> Iterable[object]:
    from rensa import RMinHash, RMinHashLSH

    sketches = RMinHash.digest_matrix_from_token_sets_rho(shingles, _HASHES, 1)
    index = RMinHashLSH(_THRESHOLD, _HASHES, _BANDS)
    return list(index.query_duplicate_flags_matrix_one_shot(sketches))


def _flags_of_fastsketchlsh(shingles: list[list[str]]) -> Iterable[object]:
    from FastSketchLSH import LSH, FastSimilaritySketch

    sketches = FastSimilaritySketch(_HASHES, 1).batch(shingles, num_threads=measure.THREADS)
    index = LSH(_HASHES, _BANDS, num_threads=measure.THREADS)
    return list(index.insert_and_query_duplicates(sketches))


def _flags(texts: list[str], true_pairs: set[tuple[int, int]]) -> None:
    """These peers' fastest paths say only whether a text has a match, and take ready shingles."""
    true, rows = {row for pair in true_pairs for row in pair}, []
    ours = statistics.median(measure.seconds(lambda: _pairs(texts)) for _ in range(_ROUNDS))
    with measure.cost() as shingling:
        shingles = list(map(truth.shingles, texts))
    for name, run in {"rensa": _flags_of_rensa, "FastSketchLSH": _flags_of_fastsketchlsh}.items():
        call = functools.partial(run, shingles)
        seconds = statistics.median(measure.seconds(call) for _ in range(_ROUNDS))
        found = {row for row, flag in enumerate(call()) if flag}
        rows.append(
            {
                "library": name,
                "seconds": shingling.seconds + seconds,
                "times nearhash": (shingling.seconds + seconds) / ours,
                "without shingling": seconds / ours,
                "recall": len(found & true) / len(true),
                "precision": len(found & true) / len(found),
            }
        )
    measure.table(f"source: which texts have a match; nearhash takes {ours:.3g} s", rows)


def all_pairs(*, quick: bool) -> None:
    texts = corpora.source()
    true_pairs = truth.similar_pairs(texts)
    runs: dict[str, Callable[[list[str]], Matches]] = {"nearhash": _nearhash, "gaoya": _gaoya}
    if not quick:
        runs |= {"rensa": _rensa, "datasketch": _datasketch}
    costs, answers = {name: list[measure.Cost]() for name in runs}, {}
    # The two quick ones take turns, since single runs differ by a factor of two.
    for name in [*runs, *["nearhash", "gaoya"] * (_QUICK_ROUNDS - 1)]:
        with measure.cost() as cost:
            answers[name] = runs[name](texts)
        costs[name].append(cost)
    rows: list[dict[str, Any]] = []
    for name, matches in answers.items():
        cost = sorted(costs[name], key=lambda it: it.seconds)[len(costs[name]) // 2]
        pairs = {
            (min(a, b), max(a, b)) for a, others in enumerate(matches) for b in others if a != b
        }
        rows.append(
            {
                "library": name,
                "seconds": cost.seconds,
                "least and most": " to ".join(
                    f"{pick(it.seconds for it in costs[name]):.3g}" for pick in (min, max)
                ),
                "times nearhash": cost.seconds / (rows[0]["seconds"] if rows else cost.seconds),
                "recall": f"{len(pairs & true_pairs) / len(true_pairs):.4f}",
                "precision": f"{len(pairs & true_pairs) / len(pairs):.4f}",
                "peak memory, MB": cost.peak_bytes / 1e6,
            }
        )
    measure.table(f"source: {len(true_pairs):,} pairs at {_THRESHOLD}", rows)
    _flags(texts, true_pairs)
    _growth(texts)
    _signatures(texts)


def exact_pairs() -> None:
    texts = corpora.source()
    with measure.cost() as ours:
        pairs = _pairs(texts, recall=1)
    with measure.cost() as theirs:
        _gaoya(texts)
    found = {(left, right) for left, right, _ in pairs}
    row = {
        "pairs": len(found),
        "wrong": len(found ^ truth.similar_pairs(texts)),
        "seconds": ours.seconds,
        "peak memory, MB": ours.peak_bytes / 1e6,
        "gaoya, s": theirs.seconds,
        "ratio": theirs.seconds / ours.seconds,
    }
    measure.table(f"source: all pairs at {_THRESHOLD}, exactly", [row])


def _dedup(source: Path) -> tuple[float, int]:
    """The seconds and the peak private memory of the command."""
    with measure.scratch() as path:
        command = [sys.executable, "-m", "nearhash", "dedup", str(source)]
        command += ["--shingles", "words:5:raw", "--threads", str(measure.THREADS)]
        command += ["--output", f"{path}/kept{source.suffix}", "--report", f"{path}/dropped.csv"]
        return measure.process(command)


def command_beside_library() -> None:
    texts = corpora.source()
    options: dict[str, Any] = {"shingles": _SHINGLES, "threads": measure.THREADS}

    def in_process(run: Callable[[], object]) -> tuple[float, int]:
        with measure.cost() as cost:
            run()
        return cost.seconds, cost.peak_bytes

    runs: dict[str, Callable[[], tuple[float, int]]] = {
        "add and pairs": lambda: in_process(lambda: _pairs(texts)),
        "nearhash.dedup, a list": lambda: in_process(lambda: nearhash.dedup(texts, **options)),
        "the command, JSON Lines": lambda: _dedup(corpora.source_file()),
        "the command, Parquet": lambda: _dedup(corpora.source_parquet()),
    }
    rounds = [[run() for run in runs.values()] for _ in range(_QUICK_ROUNDS)]
    medians = [
        list(map(statistics.median, zip(*it, strict=True))) for it in zip(*rounds, strict=True)
    ]
    rows = [
        {
            "way": name,
            "seconds": seconds,
            "over add and pairs": seconds / medians[0][0],
            "over nearhash.dedup": seconds / medians[1][0],
            "peak private memory, MB": peak / 1e6,
        }
        for name, (seconds, peak) in zip(runs, medians, strict=True)
    ]
    measure.table("source: nearhash dedup", rows)


def tenfold() -> None:
    """From shards to shards."""
    rows: list[dict[str, Any]] = []
    for copies in (1, 10):
        with measure.scratch() as path:
            corpora.write_shards(shards := path / "shards", copies)
            # Otherwise the command would wait for these files to reach the disk.
            os.sync()
            seconds, peak = _dedup(shards)
            rows.append(
                {
                    "MB": measure.disk_bytes(shards) / 1e6,
                    "seconds": seconds,
                    "times the first": seconds / (rows[0]["seconds"] if rows else seconds),
                    "peak private memory, MB": peak / 1e6,
                }
            )
    measure.table("source: nearhash dedup on ten times as much", rows)


def _timed(texts: list[str]) -> tuple[float, int]:
    start, count = time.perf_counter(), len(_pairs(texts))
    return time.perf_counter() - start, count


def _growth(texts: list[str]) -> None:
    shuffled = random.Random(1).sample(texts, len(texts))
    parts = {share: shuffled[: len(texts) * share // 10] for share in (1, 3, 10)}
    rounds = [{share: _timed(part) for share, part in parts.items()} for _ in range(_ROUNDS)]
    rows = [
        {
            "texts": len(part),
            "MB": sum(map(len, part)) / 1e6,
            "pairs": rounds[0][share][1],
            "seconds": statistics.median(it[share][0] for it in rounds),
        }
        for share, part in parts.items()
    ]
    measure.table("source: growth of all pairs", rows)


def _signatures(texts: list[str]) -> None:
    from rensa import RMinHash

    lists = [it for text in texts[::20] if len(it := truth.shingles(text)) > 1]
    family, tokens = nearhash.families.MinHash(count=_HASHES, seed=1), sum(map(len, lists))
    rates = measure.rates(
        {
            "nearhash, a list a call": (lambda: [family.hash([it]) for it in lists], tokens),
            "nearhash, a batch": (lambda: family.hash(lists), tokens),
            "rensa, a list a call": (
                lambda: [RMinHash(_HASHES, 1).update(it) for it in lists],
                tokens,
            ),
        }
    )
    row = {name: 1e9 / rate for name, rate in rates.items()}
    measure.table(f"source: nanoseconds a token for {_HASHES} hashes, from lists of str", [row])
