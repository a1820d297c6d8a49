"""Edit distance against SymSpell and RapidFuzz's scan."""

from __future__ import annotations

import functools
import random
import string
from collections.abc import Callable
from typing import Any

from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

import corpora
import measure
import nearhash
from truth import K

_QUERIES, _SCANNED = 500, 10
Search = Callable[[str], Any]


def _misspelt(text: str, edits: int, rng: random.Random) -> str:
    for _ in range(edits):
        at, (dropped, added) = rng.randrange(len(text) + 1), rng.choice([(0, 1), (1, 0), (1, 1)])
        text = text[:at] + rng.choice(string.ascii_lowercase) * added + text[at + dropped :]
    return text


def _scan(texts: list[str], radius: int | None, limit: int | None) -> Search:
    options: Any = {"scorer": Levenshtein.distance, "score_cutoff": radius, "limit": limit}
    return lambda query: process.extract(query, texts, **options)


def _symspell(words: list[str], radius: int) -> Search:
    """It has its defaults, and so counts a swap as one edit."""
    from symspellpy import SymSpell, Verbosity

    peer = SymSpell(radius)
    for word in words:
        peer.create_dictionary_entry(word, 1)
    return lambda query: peer.lookup(query, Verbosity.ALL, radius)


def _rates(searches: dict[str, Search], queries: list[str]) -> dict[str, Any]:
    def run(search: Search, own: list[str]) -> list[Any]:
        return list(map(search, own))

    asked = {name: queries[: _SCANNED if name == "RapidFuzz" else None] for name in searches}
    rates = measure.rates(
        {name: (functools.partial(run, searches[name], it), len(it)) for name, it in asked.items()}
    )
    both = zip(
        *(run(searches[it], asked["RapidFuzz"]) for it in ("nearhash", "RapidFuzz")), strict=True
    )
    return {
        "queries a second": (ours := rates.pop("nearhash")),
        **{f"over {name}": ours / rate for name, rate in rates.items()},
        "wrong answers": sum(a.distances.tolist() != [it[1] for it in b] for a, b in both),
    }


def against_peers(name: str) -> None:
    texts, rng, rows = (
        corpora.words() if name == "words" else corpora.titles(),
        random.Random(0),
        [],
    )
    for radius in (1, 2) if name == "words" else (3,):
        queries = [_misspelt(it, radius, rng) for it in rng.sample(texts, _QUERIES)]
        with measure.scratch() as path:
            with measure.cost() as ours, nearhash.create(path, "edit", radius=radius) as index:
                index.add(texts)
            index = nearhash.open(path, threads=1)
            searches: dict[str, Search] = {
                "nearhash": index.within,
                "RapidFuzz": _scan(texts, radius, None),
            }
            row = {"call": f"within {radius}", "build, s": ours.seconds}
            row["disk, MB"] = measure.disk_bytes(path) / 1e6
            if name == "words":
                with measure.cost() as theirs:
                    searches["SymSpell"] = _symspell(texts, radius)
                row["SymSpell's build over it"] = theirs.seconds / ours.seconds
            rows.append(row | _rates(searches, queries))
            searches = {
                "nearhash": functools.partial(index.search, k=K),
                "RapidFuzz": _scan(texts, None, K),
            }
            rows.append({"call": f"top {K}", **_rates(searches, queries[: 2 * _SCANNED])})
            for length in () if radius == 1 else (12, 40, 500):
                far = ["".join(rng.choices(string.ascii_lowercase, k=length)) for _ in range(2)]
                rows.append(
                    {"call": f"top {K} of {length} random letters", **_rates(searches, far)}
                )
            index.close()
    measure.table(f"{name}: {len(texts):,} texts, one query a call", rows)
