"""From raw texts to the files of source that contain each of many passages."""

from __future__ import annotations

import random
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import corpora
import measure
import nearhash
import truth
from nearhash._inputs.items import encode_items

_THRESHOLD, _PASSAGES, _HASHES = 0.8, 10_000, 128
_SHINGLES = nearhash.words(5, normalize=False)
#: Files are streamed so many at a time.
_BATCH = 4096
#: And SetSimilaritySearch indexes so many.
_SEARCHED = 8000
_ROUNDS = 5
#: A passage and a file that match.
Matches = set[tuple[int, int]]


def _passages(files: list[str], count: int) -> list[str]:
    """Half are cut from the files, with one word in fifty changed, and half from a dictionary."""
    rng, passages = random.Random(0), list[str]()
    dictionary = next(corpora.prose()).split()
    while len(passages) < count:
        is_planted, size = len(passages) % 2 == 0, rng.randint(30, 100)
        words = rng.choice(files).split() if is_planted else dictionary
        if len(words) >= size:
            start = rng.randint(0, len(words) - size)
            words = words[start : start + size]
            for at in rng.sample(range(size), round(size / 50) * is_planted):
                words[at] = rng.choice(dictionary)
            passages.append(" ".join(words))
    return passages


def _true_matches(passages: list[str], files: list[str]) -> Matches:
    def count() -> corpora.Array:
        sets, holders, found = [set(truth.shingles(it)) for it in passages], defaultdict(list), []
        for number, shingles in enumerate(sets):
            for shingle in shingles:
                holders[shingle].append(number)
        for file, text in enumerate(files):
            own = set(truth.shingles(text))
            shared = Counter(number for it in own & holders.keys() for number in holders[it])
            found += [(n, file) for n in shared if 5 * shared[n] >= 4 * min(len(sets[n]), len(own))]
        return np.array(found)

    return set(map(tuple, corpora.cached(f"contained-{len(files)}", count).tolist()))


def _create(path: Any) -> nearhash.Index:
    options: dict[str, Any] = {"threshold": _THRESHOLD, "recall": 1, "threads": measure.THREADS}
    return nearhash.create(path, "overlap", shingles=_SHINGLES, **options)


def _listed(answers: Any, first: int = 0) -> list[tuple[int, int]]:
    """Each hit's key with the number of its query."""
    queries = first + np.arange(len(answers)).repeat(np.diff(answers.offsets))
    return list(zip(answers.keys.tolist(), queries.tolist(), strict=True))


def _stream(index: nearhash.Index, files: list[str]) -> Matches:
    starts = range(0, len(files), _BATCH)
    return {it for at in starts for it in _listed(index.within(files[at : at + _BATCH]), at)}


def _passages_stored(passages: list[str], files: list[str]) -> Matches:
    with measure.scratch() as path, _create(path) as index:
        index.add(passages)
        return _stream(index, files)


def _files_stored(passages: list[str], files: list[str]) -> Matches:
    with measure.scratch() as path, _create(path) as index:
        index.add(files)
        return {(passage, file) for file, passage in _listed(index.within(passages))}


def _ensemble(passages: list[str], files: list[str]) -> Matches:
    from datasketch import MinHash, MinHashLSHEnsemble

    def sketched(texts: list[str]) -> list[tuple[int, Any, int]]:
        blank, sketches = MinHash(_HASHES), []
        for number, text in enumerate(texts):
            if shingles := {it.encode() for it in truth.shingles(text)}:
                (sketch := blank.copy()).update_batch(shingles)
                sketches.append((number, sketch, len(shingles)))
        return sketches

    index = MinHashLSHEnsemble(_THRESHOLD, _HASHES, num_part=32)
    index.index(sketched(files))
    return {(number, file) for number, *query in sketched(passages) for file in index.query(*query)}


def _set_similarity_search(passages: list[str], files: list[str]) -> Matches:
    from SetSimilaritySearch import SearchIndex

    def hashed(text: str) -> list[int]:
        return list(set(map(hash, truth.shingles(text))))

    queries, found = list(map(hashed, passages)), set()
    # An index of all files would take about 27 GB.
    for first in range(0, len(files), _SEARCHED):
        sets = list(map(hashed, files[first : first + _SEARCHED]))
        index = SearchIndex(sets, "containment", _THRESHOLD)
        found |= {
            (n, first + at) for n, query in enumerate(queries) for at, _ in index.query(query)
        }
    return found


def _race(passages: list[str], files: list[str], *, with_peers: bool) -> None:
    runs: dict[str, Callable[[list[str], list[str]], Matches]] = {
        "nearhash, passages stored": _passages_stored,
        "nearhash, files stored": _files_stored,
    }
    if with_peers:
        runs |= {"LSH Ensemble": _ensemble, "SetSimilaritySearch": _set_similarity_search}
    expected, rows = _true_matches(passages, files), list[dict[str, Any]]()
    for name, run in runs.items():
        with measure.cost() as cost:
            found = run(passages, files)
        rows.append(
            {
                "library": name,
                "seconds": cost.seconds,
                "times the first": cost.seconds / (rows[0]["seconds"] if rows else cost.seconds),
                "recall": f"{len(found & expected) / len(expected):.4f}",
                "precision": f"{len(found & expected) / len(found):.4f}",
                "peak memory, MB": cost.peak_bytes / 1e6,
            }
        )
    title = f"{len(passages):,} passages in {len(files):,} files, {len(expected):,} matches"
    measure.table(f"source: {title}", rows)


def _beside_shingling(passages: list[str], files: list[str]) -> None:
    def shingle() -> None:
        options: dict[str, Any] = {"dim": None, "shingles": _SHINGLES, "threads": measure.THREADS}
        for at in range(0, len(files), _BATCH):
            encode_items(files[at : at + _BATCH], "overlap", **options)

    with measure.scratch() as path, _create(path) as index:
        index.add(passages)
        rounds = [
            (measure.seconds(shingle), measure.seconds(lambda: _stream(index, files)))
            for _ in range(_ROUNDS)
        ]
    shingling, streaming = map(statistics.median, zip(*rounds, strict=True))
    row = {"shingling, s": shingling, "streaming, s": streaming, "ratio": streaming / shingling}
    measure.table("source: streaming the files past the passages", [row])


def against_peers(*, quick: bool) -> None:
    files = corpora.source()
    tenth = files[::10]
    _race(_passages(tenth, _PASSAGES // 10), tenth, with_peers=True)
    passages = _passages(files, _PASSAGES)
    _beside_shingling(passages, files)
    _race(passages, files, with_peers=not quick)
