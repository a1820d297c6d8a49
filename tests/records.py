"""Small files of records, for the tests of the commands."""

import json
from pathlib import Path

A = "the ferry leaves the north pier at half past nine"
B = "tomatoes want sun and a steady supply of water"
C = "a good map shows every footpath in the valley"


def text(start, length=44):
    """Texts whose starts differ by s share all but s of their 40 shingles."""
    return " ".join(f"w{word}" for word in range(start, start + length))


def lines(*records):
    """JSON Lines. A text stands for an object with that `text`."""
    objects = (record if isinstance(record, dict) else {"text": record} for record in records)
    return "".join(f"{json.dumps(it)}\n" for it in objects).encode()


def read_lines(name):
    return [json.loads(line) for line in Path(name).read_text().splitlines()]


def write_files(folder, files):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)


def similarity(left, right, *, of_smaller=False):
    """By runs of five words."""
    a, b = ({*zip(*(it.split()[at:] for at in range(5)), strict=False)} for it in (left, right))
    return len(a & b) / (min(len(a), len(b)) if of_smaller else len(a | b))


def kept_of(texts, threshold, order=None):
    """The positions that stay, if each text in turn is dropped for a match with one that did."""
    kept = []
    for at in order or range(len(texts)):
        if all(similarity(texts[at], texts[other]) < threshold for other in kept):
            kept.append(at)
    return sorted(kept)
