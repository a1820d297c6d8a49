"""Finds near-duplicate files in Python's standard library.

One process indexes the files. A second one opens the index and searches it.
"""

import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import nearhash

THRESHOLD = 0.8
SHOWN = 20


def read_library() -> dict[str, str]:
    root = Path(sysconfig.get_path("stdlib"))
    texts = {
        file.relative_to(root).as_posix(): file.read_text("utf-8", "replace")
        for file in sorted(root.rglob("*.py"))
        if not {"site-packages", "dist-packages"} & set(file.relative_to(root).parts)
    }
    # Stubs of a few lines are alike for no interesting reason.
    return {name: text for name, text in texts.items() if len(text) > 500}


def build(path: str) -> None:
    texts = read_library()
    start = time.perf_counter()
    with nearhash.create(path, "jaccard", threshold=THRESHOLD) as index:
        index.add(texts.values(), keys=texts.keys())
        print(f"Indexed {len(index):,} files in {time.perf_counter() - start:.2f} s.\n")
        print(index.plan, flush=True)


def search(path: str) -> None:
    texts = read_library()
    start = time.perf_counter()
    with nearhash.open(path, readonly=True) as index:
        answers = [index.within(text) for text in texts.values()]
    pairs = {
        (distance, min(name, other), max(name, other)): hits.guarantee
        for name, hits in zip(texts, answers, strict=True)
        if isinstance(hits, nearhash.Neighbors)
        for other, distance in hits
        if other != name
    }
    print(f"\nA second process searched for each file in {time.perf_counter() - start:.2f} s.")
    print(f"{len(pairs)} pairs have a similarity of {THRESHOLD} or more. The closest:\n")
    for (distance, left, right), guarantee in sorted(pairs.items())[:SHOWN]:
        print(f"{1 - distance:.3f}  {guarantee:<6}  {left!r}  {right!r}")


if __name__ == "__main__":
    if len(sys.argv) == 2:
        search(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as directory:
            build(directory)
            subprocess.run([sys.executable, __file__, directory], check=True)
