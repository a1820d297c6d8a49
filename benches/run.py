"""Builds the data sets, runs nearhash and its peers on them, and prints Markdown tables."""

from __future__ import annotations

import argparse
from pathlib import Path


def main() -> None:
    # Imported here, so that the processes that watch memory start without them.
    import chart
    import growth
    from suites import BENCHMARKS, SETS, SUITES, Run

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
        "--collection", type=Path, metavar="FILE", help="judged questions, for quality"
    )
    parser.add_argument(
        "--scenario",
        action="append",
        choices=growth.SCENARIOS,
        help="in growth, run only this; may be repeated",
    )
    parser.add_argument("--rows", type=int, metavar="N", help="in growth, use only so many rows")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"there is no set named {', '.join(sorted(unknown))}")
    chosen = [
        it
        for it in BENCHMARKS
        if it.suite in (arguments.suite or SUITES) and not (it.is_slow and arguments.quick)
    ]
    for name in arguments.sets or SETS:
        run = Run(
            name,
            quick=arguments.quick,
            every_peer=arguments.every_peer,
            peers=arguments.peer,
            beside=arguments.beside,
            edges=arguments.edges,
            blow_up=arguments.blow_up,
            collection=arguments.collection,
            scenarios=arguments.scenario or list(growth.SCENARIOS),
            rows=arguments.rows,
        )
        for benchmark in chosen:
            if name in benchmark.sets:
                benchmark.call(run)
    if arguments.chart is not None:
        chart.draw(arguments.chart)


if __name__ == "__main__":
    main()
