"""Search by keywords against tantivy and bm25s, and hybrid search against LanceDB."""

from __future__ import annotations

import collections
import functools
import itertools
import math
import os
import re
import tarfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import corpora
import measure
import models
import nearhash
import truth
from nearhash import _core
from nearhash.plan._shared.ladder import Scan
from truth import K

_QUERIES, _HYBRID_QUERIES = 300, 100
#: The passages that are cut from source, and the words of each.
_PASSAGES, _WORDS = 500_000, 60
#: A growing index gets so many passages a write.
_WRITE = 1000
Search = Callable[[str], Any]


def _passages(name: str) -> list[str]:
    """The first `corpora.QUERIES` are held out."""
    if name == "sentences":
        return corpora.lines()
    files = map(str.split, corpora.source())
    cuts = (" ".join(it[at : at + _WORDS]) for it in files for at in range(0, len(it), _WORDS))
    return list(itertools.islice(cuts, 0, 2 * (_PASSAGES + corpora.QUERIES), 2))


def _queries(held_out: list[str]) -> dict[str, list[str]]:
    """They hold only letters and digits, which every library cuts alike."""
    words = [own for it in held_out if len(own := re.findall("[a-z0-9]+", it.lower())) > 3]
    rng, words = np.random.default_rng(0), words[:_QUERIES]
    return {
        "one word": [str(rng.choice(it)) for it in words],
        "three words": [" ".join(rng.choice(it, 3, replace=False)) for it in words],
        "up to 20 words": [" ".join(it[:20]) for it in words],
    }


def _stored(path: Path, texts: list[str]) -> nearhash.Index:
    """Its items cost next to nothing."""
    index = nearhash.create(path, "l2", plan=Scan(), threads=measure.THREADS)
    index.add(np.zeros((len(texts), 1)), payloads=pa.table({"text": texts}))
    return index


def _tantivy(path: Path, texts: list[str]) -> Search:
    """It keeps neither the texts nor their positions, and counts no matches."""
    import tantivy

    path.mkdir()
    schema = tantivy.SchemaBuilder().add_text_field("text", index_option="freq").build()
    index = tantivy.Index(schema, str(path))
    writer = index.writer(256_000_000, measure.THREADS)
    for text in texts:
        writer.add_document(tantivy.Document(text=text))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()
    return lambda query: searcher.search(index.parse_query(query, ["text"]), K, count=False).hits


def _bm25s(texts: list[str]) -> Search:
    """It gets nearhash's terms, and uses its compiled backend."""
    import bm25s

    numbers: dict[int, int] = collections.defaultdict(itertools.count().__next__)
    terms = [[numbers[it] for it in _core.keyword_terms(text, None)] for text in texts]
    vocabulary = {str(term): number for term, number in numbers.items()}
    peer = bm25s.BM25(method="lucene", k1=1.2, b=0.75, backend="numba")
    peer.index(bm25s.tokenization.Tokenized(terms, vocabulary), show_progress=False)

    def search(query: str) -> Any:
        asked = [list(map(str, _core.keyword_terms(query, None)))]
        return peer.retrieve(asked, k=K, show_progress=False, n_threads=1).scores[0]

    return search


def against_peers(name: str) -> None:
    passages = _passages(name)
    queries, texts = _queries(passages[: corpora.QUERIES]), passages[corpora.QUERIES :]
    with measure.scratch() as path:
        with measure.cost() as storing:
            index = _stored(path / "ours", texts)
        before = measure.disk_bytes(path)
        with measure.cost() as indexing:
            index.index_keywords("text")
        size = measure.disk_bytes(path) - before
        with measure.cost() as theirs:
            tantivy = _tantivy(path / "theirs", texts)
        row = {
            "index_keywords, s": indexing.seconds,
            "over tantivy": indexing.seconds / theirs.seconds,
            "with storing the texts": (storing.seconds + indexing.seconds) / theirs.seconds,
            "peak memory, MB": indexing.peak_bytes / 1e6,
            "tantivy's": theirs.peak_bytes / 1e6,
            "disk, MB": size / 1e6,
            "tantivy's disk": measure.disk_bytes(path / "theirs") / 1e6,
        }
        measure.table(f"{name}: indexing the keywords of {len(texts):,} passages", [row])
        searches: dict[str, Search] = {
            "nearhash": lambda query: index.search(keywords=query, k=K).scores,
            "tantivy": tantivy,
            "bm25s": _bm25s(texts),
        }
        rows = [{"query": kind, **_speeds(searches, own)} for kind, own in queries.items()]
        measure.table(f"{name}: the top {K} by keywords, one query a call", rows)
        index.close()
        _in_small_writes(path / "growing", texts, storing.seconds + indexing.seconds)


def _speeds(searches: dict[str, Search], queries: list[str]) -> dict[str, Any]:
    def run(search: Search) -> list[Any]:
        return list(map(search, queries))

    rates = measure.rates(
        {name: (functools.partial(run, it), len(queries)) for name, it in searches.items()}
    )
    both = zip(run(searches["nearhash"]), run(searches["bm25s"]), strict=True)
    return {
        "queries a second": (ours := rates.pop("nearhash")),
        **{f"over {name}": ours / rate for name, rate in rates.items()},
        "scores unlike bm25s's": sum(not np.allclose(a, b[b > 0], 1e-4) for a, b in both),
    }


def _in_small_writes(path: Path, texts: list[str], at_once: float) -> None:
    with _stored(path, []) as index:
        index.index_keywords("text")
        tables = (
            pa.table({"text": texts[at : at + _WRITE]}) for at in range(0, len(texts), _WRITE)
        )
        seconds = [
            measure.seconds(functools.partial(index.add, np.zeros((len(it), 1)), payloads=it))
            for it in tables
        ]
    row = {"longest write": max(seconds) / at_once, "total": sum(seconds) / at_once}
    measure.table(f"{_WRITE:,} passages a write, over the {at_once:.3g} s of one", [row])


def hybrid(data: corpora.Vectors) -> None:
    """LanceDB has an IVF-SQ index, which reads as few lists as reach the recall that we ask for."""
    os.environ["LANCEDB_LOG"] = "error"
    import lancedb
    from lancedb.index import IvfSq

    passages, rows = corpora.lines(), truth.unit(data.metric, data.rows)
    texts = pa.table({"text": passages[corpora.QUERIES :][: len(rows)]})
    asked = truth.unit(data.metric, data.queries[:_HYBRID_QUERIES])
    kth, ratios = truth.kth_distances(data), []
    with measure.scratch() as path:
        with nearhash.create(path / "ours", data.metric, threads=measure.THREADS) as index:
            index.index_keywords("text")
            index.add(data.rows, payloads=texts)
        vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
        columns = texts.append_column("vector", vectors).append_column(
            "row", [np.arange(len(rows))]
        )
        table = lancedb.connect(path / "theirs").create_table("rows", columns)
        table.create_index("vector", config=IvfSq(num_partitions=round(math.sqrt(len(rows)) / 4)))
        table.create_fts_index("text")

        def recall(probes: int) -> float:
            searches = (table.search(it).nprobes(probes).limit(K) for it in asked)
            found = [
                it.select(["row", "_distance"]).to_arrow()["row"].to_numpy() for it in searches
            ]
            return float(truth.recalls(data, kth, found).mean())

        probes = next((it for it in (1, 2, 4, 8, 12, 16, 24, 32, 48) if recall(it) >= 0.95), 64)

        def theirs(words: list[str]) -> None:
            for vector, text in zip(asked, words, strict=False):
                search = table.search(query_type="hybrid").vector(vector).text(text)
                search.nprobes(probes).limit(K).select(["row"]).to_arrow()

        def ours(words: list[str]) -> None:
            for vector, text in zip(asked, words, strict=False):
                index.search(vector, K, keywords=text)

        with nearhash.open(path / "ours", threads=1) as index:
            for kind, words in _queries(passages[: corpora.QUERIES]).items():
                runs = {"nearhash": ours, "LanceDB": theirs}
                rates = measure.rates(
                    {name: (functools.partial(it, words), len(asked)) for name, it in runs.items()}
                )
                ratios.append(
                    {"query": kind, **rates, "ratio": rates["nearhash"] / rates["LanceDB"]}
                )
    measure.table(f"{data.name}: hybrid queries a second; LanceDB reads {probes} lists", ratios)


def _smart(text: str) -> dict[int, str]:
    """The title and the words of each record."""
    records = (it.partition("\n") for it in re.split(r"(?m)^\.I ", text.replace("\r", ""))[1:])
    fields = r"(?ms)^\.[TW] *\n(.*?)(?=^\.[A-Z] *$|\Z)"
    return {int(number): " ".join(re.findall(fields, rest)) for number, _, rest in records}


def quality(collection: Path | None) -> None:
    """The collection is an archive of the files `.ALL`, `.QRY` and `.REL`, in SMART's format."""
    if collection is None:
        print("\nGive --collection for the suite quality.")
        return
    with tarfile.open(collection) as archive:
        opened = ((it.name[-3:].upper(), archive.extractfile(it)) for it in archive)
        files = {kind: file.read().decode("latin-1") for kind, file in opened if file}
    texts, questions, relevant = (
        _smart(files["ALL"]),
        _smart(files["QRY"]),
        collections.defaultdict(set),
    )
    for line in files["REL"].splitlines():
        relevant[int(line.split()[0])].add(int(line.split()[1]))
    words, gains, rows = [questions[it] for it in relevant], 1 / np.log2(np.arange(K) + 2), []
    vectors, asked = (models.minilm(it, most_tokens=256) for it in ([*texts.values()], words))

    def ndcg(answers: Any) -> float:
        def of(hits: nearhash.Neighbors, good: set[int]) -> Any:
            return gains[: len(hits)] @ np.isin(hits.keys, [*good]) / gains[: len(good)].sum()

        return float(np.mean(list(map(of, answers, relevant.values()))))

    with nearhash.create(None, "cosine") as index:
        index.add(vectors, texts, payloads=[{"text": it} for it in texts.values()])
        for language in (None, "english"):
            index.index_keywords("text", language=language)
            scores = {
                "vectors": ndcg(index.search(asked, K)),
                "keywords": ndcg(index.search(keywords=words, k=K)),
                "both": ndcg(index.search(asked, K, keywords=words)),
            }
            rows.append({"language": language, **scores})
    measure.table(f"{collection.name}: nDCG@{K} of {len(words)} questions", rows)
