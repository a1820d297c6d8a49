"""Builds the data sets, runs nearhash and its peers on them, and prints Markdown tables."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

#: The sets that take part in only some suites.
_LIMITED = {
    **{name: {"delivery", "topk"} for name in ("glosses", "tokens")},
    "questions": {"delivery", "topk", "filters", "storage"},
    **{name: {"delivery"} for name in ("e5-glosses", "e5-questions", "uneven")},
}
SETS = ("fashion", "sift", "sentences", "orb", *_LIMITED, "source", "lines", "graphs", "samples")
SUITES = (
    "delivery",
    "topk",
    "filters",
    "storage",
    "calls",
    "kernels",
    "histories",
    "growth",
    "sizes",
    "within",
    "seeds",
    "scaling",
    "exact",
    "grids",
    "embedding",
    "bulk",
    "columns",
    "learning",
    "pairs",
    "command",
    "tenfold",
    "datatrove",
    "overlap",
    "sparse",
    "minwise",
    "cluster",
    "spilling",
    "shuffles",
    "cascades",
    "advice",
)
SCENARIOS = ("growth", "window", "removal", "change")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets", nargs="*", metavar="SET", help=f"any of {', '.join(SETS)}; by default, all"
    )
    parser.add_argument(
        "--suite", action="append", choices=SUITES, help="run only this; may be repeated"
    )
    peers = parser.add_mutually_exclusive_group()
    peers.add_argument("--quick", action="store_true", help="leave out the slow peers and graphs")
    peers.add_argument(
        "--every-peer", action="store_true", help="run the slow peers on the large sets too"
    )
    peers.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="NAME",
        help="in topk, only the peers with this in their name; may be repeated",
    )
    parser.add_argument(
        "--chart", type=Path, metavar="FILE", help="draw the latest results of topk for each set"
    )
    parser.add_argument(
        "--beside", type=Path, metavar="DIR", help="time the build installed there too"
    )
    parser.add_argument("--edges", type=Path, metavar="FILE", help="an edge list, for graphs")
    parser.add_argument(
        "--blow-up", type=Path, metavar="FILE", help="draw the sizes of cascades on that graph"
    )
    parser.add_argument(
        "--scenario",
        action="append",
        choices=SCENARIOS,
        help="in growth, run only this; may be repeated",
    )
    parser.add_argument("--rows", type=int, metavar="N", help="in growth, use only so many rows")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"there is no set named {', '.join(sorted(unknown))}")
    for name in arguments.sets or SETS:
        suites = set(arguments.suite or SUITES)
        if "growth" in suites and name in ("sift", "source"):
            import growth

            growth.in_small_writes(name, arguments.scenario or SCENARIOS, arguments.rows)
        if suites == {"growth"}:
            continue
        if name == "graphs":
            if "cascades" in suites:
                import spread

                spread.against_cynetdiff(arguments.edges, arguments.blow_up)
        elif name == "lines":
            if "sparse" in suites:
                import tfidf

                tfidf.against_sparse_dot_topn()
        elif name == "samples":
            if "advice" in suites:
                import advice

                advice.names()
                advice.linking()
                advice.images()
        else:
            run(name, suites & _LIMITED.get(name, suites), arguments)
    if arguments.chart is not None:
        import chart

        chart.draw(arguments.chart)


def run(name: str, suites: set[str], arguments: argparse.Namespace) -> None:
    # Imported here, so that the processes that watch memory start without them.
    import calls
    import columns
    import contained
    import corpora
    import delivery
    import embedding
    import exact
    import filters
    import grids
    import histories
    import learning
    import minwise
    import pipeline
    import radius
    import scale_out
    import sizes
    import texts
    import topk
    import vector_widths

    if name == "source":
        if "pairs" in suites:
            texts.all_pairs(quick=arguments.quick)
        if "exact" in suites:
            texts.exact_pairs()
        if "command" in suites:
            texts.command_beside_library()
        if "tenfold" in suites:
            texts.tenfold()
        if "datatrove" in suites and not arguments.quick:
            pipeline.against_datatrove()
        if "overlap" in suites:
            contained.against_peers(quick=arguments.quick)
        if "minwise" in suites:
            minwise.bias()
        if "cluster" in suites:
            scale_out.speed()
        if "spilling" in suites:
            scale_out.beyond_memory()
        if "shuffles" in suites:
            scale_out.sizes()
        return
    data = corpora.vectors(name)
    if "delivery" in suites:
        delivery.by_k_and_recall(data, arguments.beside)
    if "topk" in suites:
        topk.against_peers(
            data, quick=arguments.quick, every_peer=arguments.every_peer, only=arguments.peer
        )
    if "filters" in suites and name in ("sift", "questions"):
        filters.against_peers(data)
    if "storage" in suites and name in ("sift", "questions"):
        filters.storage(data)
    if "calls" in suites and name == "fashion":
        calls.on_ten_rows(data, arguments.beside)
    if "kernels" in suites and name in ("fashion", "sift", "orb"):
        vector_widths.compare(data)
    if "histories" in suites and name == "fashion":
        histories.compare(data)
    if "sizes" in suites and name == "sift":
        sizes.by_size(data)
    if "within" in suites:
        radius.against_a_scan(data)
        if name == "fashion":
            radius.against_a_scan(dataclasses.replace(data, metric="l1"))
    if "seeds" in suites:
        radius.over_seeds(data)
    if "exact" in suites:
        if name != "sentences":
            exact.within(data)
        exact.top(data)
    if "grids" in suites and name == "sift":
        grids.by_radius(data)
    if "embedding" in suites and name == "sift":
        embedding.importing()
        embedding.beside_lmdb(data)
    if "bulk" in suites and name == "sift":
        embedding.bulk_load()
    if "columns" in suites and name == "sift":
        columns.beside_numpy()
    if "learning" in suites and name == "fashion":
        learning.classifier()
        learning.projections(data)
    if "scaling" in suites and name == "sift":
        radius.scaling(data)


if __name__ == "__main__":
    main()
