"""The table of benchmarks: for each, its suite, the sets that it runs on, and its call."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import advice
import calls
import columns
import contained
import corpora
import delivery
import edits
import embedding
import exact
import filters
import fingerprints
import grids
import growth
import histories
import keywords
import learning
import minwise
import photos
import pipeline
import radius
import recommending
import scale_out
import sizes
import spread
import texts
import tfidf
import topk
import vector_widths


@dataclass
class Run:
    """One set, and the options of the command."""

    name: str
    quick: bool
    every_peer: bool
    peers: list[str]
    beside: Path | None
    edges: Path | None
    blow_up: Path | None
    collection: Path | None
    scenarios: list[str]
    rows: int | None

    @functools.cached_property
    def data(self) -> corpora.Vectors:
        return corpora.vectors(self.name)


@dataclass(frozen=True)
class Benchmark:
    suite: str
    sets: tuple[str, ...]
    call: Callable[[Run], None]
    #: Whether it is all about a slow peer.
    is_slow: bool = False


def _top_10(run: Run) -> None:
    topk.against_peers(run.data, quick=run.quick, every_peer=run.every_peer, only=run.peers)


def _within_l1(run: Run) -> None:
    radius.against_a_scan(dataclasses.replace(run.data, metric="l1"))


_FASHION, _SIFT, _SOURCE, _SAMPLES = ("fashion",), ("sift",), ("source",), ("samples",)
_MAIN = ("fashion", "sift", "sentences", "orb")

BENCHMARKS = (
    Benchmark(
        "delivery", corpora.VECTOR_SETS, lambda it: delivery.by_k_and_recall(it.data, it.beside)
    ),
    Benchmark("topk", (*_MAIN, "glosses", "questions", "tokens"), _top_10),
    Benchmark("filters", ("sift", "questions"), lambda it: filters.against_peers(it.data)),
    Benchmark("storage", ("sift", "questions"), lambda it: filters.storage(it.data)),
    Benchmark("keywords", ("sentences", "source"), lambda it: keywords.against_peers(it.name)),
    Benchmark("hybrid", ("sentences",), lambda it: keywords.hybrid(it.data)),
    Benchmark("quality", _SAMPLES, lambda it: keywords.quality(it.collection)),
    Benchmark(
        "recommending",
        ("fashion", "sentences", "uneven"),
        lambda it: recommending.beside_a_plain_search(it.data),
    ),
    Benchmark("calls", _FASHION, lambda it: calls.on_ten_rows(it.data, it.beside)),
    Benchmark("kernels", ("fashion", "sift", "orb"), lambda it: vector_widths.compare(it.data)),
    Benchmark("histories", _FASHION, lambda it: histories.compare(it.data)),
    Benchmark(
        "growth",
        ("sift", "source"),
        lambda it: growth.in_small_writes(it.name, it.scenarios, it.rows),
    ),
    Benchmark("sizes", _SIFT, lambda it: sizes.by_size(it.data)),
    Benchmark("within", _MAIN, lambda it: radius.against_a_scan(it.data)),
    Benchmark("within", _FASHION, _within_l1),
    Benchmark("seeds", _MAIN, lambda it: radius.over_seeds(it.data)),
    Benchmark("scaling", _SIFT, lambda it: radius.scaling(it.data)),
    Benchmark("exact", ("fashion", "sift", "orb"), lambda it: exact.within(it.data)),
    Benchmark("exact", _MAIN, lambda it: exact.top(it.data)),
    Benchmark("exact", _SOURCE, lambda _: texts.exact_pairs()),
    Benchmark("grids", _SIFT, lambda it: grids.by_radius(it.data)),
    Benchmark("embedding", _SIFT, lambda _: embedding.importing()),
    Benchmark("embedding", _SIFT, lambda it: embedding.beside_lmdb(it.data)),
    Benchmark("bulk", _SIFT, lambda _: embedding.bulk_load()),
    Benchmark("columns", _SIFT, lambda _: columns.beside_numpy()),
    Benchmark("learning", _FASHION, lambda _: learning.classifier()),
    Benchmark("learning", _FASHION, lambda _: learning.few_dimensions()),
    Benchmark("learning", _FASHION, lambda it: learning.projections(it.data)),
    Benchmark("pairs", _SOURCE, lambda it: texts.all_pairs(quick=it.quick)),
    Benchmark("command", _SOURCE, lambda _: texts.command_beside_library()),
    Benchmark("tenfold", _SOURCE, lambda _: texts.tenfold()),
    Benchmark("datatrove", _SOURCE, lambda _: pipeline.against_datatrove(), is_slow=True),
    Benchmark("overlap", _SOURCE, lambda it: contained.against_peers(quick=it.quick)),
    Benchmark("sparse", ("lines",), lambda _: tfidf.against_sparse_dot_topn()),
    Benchmark("edits", ("words", "titles"), lambda it: edits.against_peers(it.name)),
    Benchmark("fingerprints", ("molecules",), lambda _: fingerprints.against_fpsim2()),
    Benchmark("photos", _SAMPLES, lambda _: photos.beside_a_loop()),
    Benchmark("minwise", _SOURCE, lambda _: minwise.bias()),
    Benchmark("cluster", _SOURCE, lambda _: scale_out.speed()),
    Benchmark("spilling", _SOURCE, lambda _: scale_out.beyond_memory()),
    Benchmark("shuffles", _SOURCE, lambda _: scale_out.sizes()),
    Benchmark("cascades", ("graphs",), lambda it: spread.against_cynetdiff(it.edges, it.blow_up)),
    Benchmark("advice", _SAMPLES, lambda _: advice.repeats()),
    Benchmark("advice", _SAMPLES, lambda _: advice.linking()),
    Benchmark("advice", _SAMPLES, lambda _: advice.images()),
)
SETS = tuple(dict.fromkeys(name for it in BENCHMARKS for name in it.sets))
SUITES = tuple(dict.fromkeys(it.suite for it in BENCHMARKS))
