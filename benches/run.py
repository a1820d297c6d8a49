"""Builds the data sets, runs nearhash and its peers on them, and prints Markdown tables."""

from __future__ import annotations

import argparse
import dataclasses

SETS = ("fashion", "sift", "sentences", "orb", "source")
SUITES = ("within", "scaling", "build", "pairs", "minwise")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets", nargs="*", metavar="SET", help=f"any of {', '.join(SETS)}; by default, all"
    )
    parser.add_argument(
        "--suite", action="append", choices=SUITES, help="run only this; may be repeated"
    )
    parser.add_argument("--quick", action="store_true", help="leave out the slowest peers")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"there is no set named {', '.join(sorted(unknown))}")
    for name in arguments.sets or SETS:
        run(name, set(arguments.suite or SUITES), quick=arguments.quick)


def run(name: str, suites: set[str], *, quick: bool) -> None:
    # Imported here, so that the processes that watch memory start without them.
    import corpora
    import minwise
    import radius
    import texts

    if name == "source":
        if "pairs" in suites:
            texts.all_pairs(quick=quick)
        if "minwise" in suites:
            minwise.bias()
        return
    data = corpora.vectors(name)
    if "within" in suites:
        radius.against_a_scan(data)
        if name == "fashion":
            radius.against_a_scan(dataclasses.replace(data, metric="l1"))
    if "scaling" in suites and name == "sift":
        radius.scaling(data)
    if "build" in suites and name == "sift":
        radius.build_against_hnswlib(data)


if __name__ == "__main__":
    main()
