"""Adds indexes with filter terms, a folder of shards, and exports to the present format's folder.

Files that exist stay as they are. Each sample's JSON has what was put in, and not what came out.
"""

import json
import lzma
import sys
import tarfile
import tempfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import nearhash
import nearhash.dask

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from reader import Reader  # noqa: E402

TARGET = HERE / f"format-{nearhash._core.FORMAT_VERSION}"
rng = np.random.default_rng(1)
TEXTS = [" ".join(f"w{row * word}" for word in range(60)) for row in range(1, 7)]
#: The settings, and the items as JSON, for each form in which an export holds items.
EXPORTS = {
    "vectors": ({"metric": "lp", "p": 3, "radius": 2}, (rng.integers(-9, 9, (6, 3)) / 4).tolist()),
    "codes": ({"metric": "hamming"}, [rng.bytes(4).hex() for _ in range(6)]),
    "sets": ({"metric": "jaccard", "threshold": 0.7}, TEXTS),
    "sparse": ({"metric": "cosine"}, [{"a": 0.5, f"t{row}": -2.0} for row in range(6)]),
    "digests": ({"metric": "tlsh"}, list(map(nearhash.digests.tlsh, TEXTS))),
}
PAYLOADS = [{"n": 2**70, "s": "é\n\x1b\ud800"}, None, [1.5, None], "=1+1", {"n": 1}, False]


def payload(row, version):
    fields = {"n": row % 97 + version, "user": f"u{row % 7}", "tags": [row % 2, f"t{version}"]}
    return None if row % 19 == 0 else fields | ({"at": {"x": row / 4}} if row % 3 else {})


def terms(key_of, keywords, folder):
    """Its terms are in several segments, with restated, changed, recent and removed rows."""
    items, model = rng.integers(0, 99, (4000, 2)), {}

    def add(rows, version):
        keys, payloads = list(map(key_of, rows)), [payload(row, version) for row in rows]
        index.add(items[rows], keys, payloads=payloads)
        for key, item, value in zip(keys, items[rows].tolist(), payloads, strict=True):
            model.pop(key, None)
            model[key] = [item, value]

    def relabel(rows, version):
        index.set_payloads(list(map(key_of, rows)), [payload(row, version) for row in rows])
        for row in rows:
            model[key_of(row)][1] = payload(row, version)

    with nearhash.create(folder / "index", "l2", method="cells", recall=1, seed=1) as index:
        index.index_keywords(keywords, language="english")
        add(range(3200), 0)
        index.optimize()
        relabel(range(5, 3200, 40), 1)
        add(range(3200, 3800), 0)
        relabel(range(6, 3800, 200), 2)
        add([*range(3800, 3850), *range(8, 3800, 300)], 3)
        index.remove(gone := list(map(key_of, range(3, 3850, 31))))
        index.backup(folder / "copy")
    stored = Reader(folder / "copy").state["terms"]
    assert len(stored["segments"]) > 1
    assert stored["segments"][-1]["counts"]["restated"]
    assert stored["changed"]
    records = [[key, *model[key]] for key in model if key not in gone]
    return {".mdb.xz": lzma.compress((folder / "copy" / "data.mdb").read_bytes())}, records


def shards(folder):
    records = [[f"k{row}", rng.integers(0, 99, 4).tolist(), {"n": row % 5}] for row in range(90)]
    frame = pd.DataFrame([[key, *item, it["n"]] for key, item, it in records], columns=[*"kabcdn"])
    parts = dd.from_pandas(frame, npartitions=3)
    options = {"column": list("abcd"), "key": "k", "payloads": ["n"], "seed": 1}
    nearhash.dask.build(parts, folder / "shards", "l2", **options).close()
    with tarfile.open(folder / "all", "w:xz") as archive:
        for file in sorted(it for it in (folder / "shards").rglob("*") if it.is_file()):
            entry = tarfile.TarInfo(file.relative_to(folder / "shards").as_posix())
            entry.size = file.stat().st_size
            with file.open("rb") as contents:
                archive.addfile(entry, contents)
    return {".tar.xz": (folder / "all").read_bytes()}, records


def exports(settings, items, folder):
    keys = list("7aé0x ") if isinstance(items[0], str) else [9, -(2**63), 3, 4, 2**62, 0]
    files = {}
    with nearhash.create(None, **settings, seed=1) as index:
        index.add(items, keys, payloads=PAYLOADS)
        for suffix in (".parquet", ".jsonl", ".jsonl.gz"):
            index.export(folder / f"all{suffix}")
            files[suffix] = (folder / f"all{suffix}").read_bytes()
    return files, {"settings": settings, "records": list(zip(keys, items, PAYLOADS, strict=True))}


CASES = {
    "terms/int-keys": (terms, int, []),
    "terms/str-keys": (terms, "é{}".format, []),
    "terms/keywords": (terms, int, ["tags", "user"]),
    "shards/vectors": (shards,),
    **{f"exports/{name}": (exports, *case) for name, case in EXPORTS.items()},
}

for name, (make, *arguments) in CASES.items():
    with tempfile.TemporaryDirectory() as scratch:
        files, expected = make(*arguments, Path(scratch))
    if not (TARGET / f"{name}.json").exists():
        (TARGET / name).parent.mkdir(parents=True, exist_ok=True)
        files[".json"] = json.dumps(expected, separators=(",", ":")).encode() + b"\n"
        for suffix, contents in files.items():
            (TARGET / f"{name}{suffix}").write_bytes(contents)
