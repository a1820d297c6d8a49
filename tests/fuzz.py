"""Feeds damaged input to the decoders: `python tests/fuzz.py TARGET COUNT [FIRST_SEED]`.

| Target | Damages | May lead to |
| --- | --- | --- |
| `pages` | any bytes of an index's file | an error of `open` or `check`, or else the same answers |
| `values` | one stored value, and mends its checksum | wrong answers, or a `CorruptIndexError` |
| `files` | an input file of the command line | an `InputError` |

Anything else, such as a panic, a signal or a hang, is a finding. It prints the outcomes' counts.
"""

import bz2
import collections
import faulthandler
import gzip
import io
import json
import lzma
import re
import resource
import sys
import tempfile
import traceback
from pathlib import Path

import lmdb
import numpy as np
import pandas as pd
import pyarrow as pa
import zstandard
from pyarrow import parquet

import nearhash
from nearhash._files.formats import open_reader
from nearhash._files.options import Options
from reader import checksum, is_sealed
from samples import SAMPLES, unpack

REFUSALS = (nearhash.CorruptIndexError, nearhash.IncompatibleIndexError)
NUMBERS = [0, 1, 2, 3, 33, 65, 255, 4097, 65535, 2**31, 2**32 - 1, 2**63, -1, 0.5, 1e300, "null"]
SNIPPETS = [
    b'"',
    b",",
    b"\n",
    b"\r",
    b"\0",
    b"[" * 2000,
    b"{",
    b"}",
    b"\xff\xfe",
    b"\\u",
    b"9" * 5000,
]


def mangled(data, rng):
    """`data` with a few changes that keep its length."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 5) if data else 0):
        at = int(len(data) * rng.random() ** rng.choice([1, 3]))
        size = min(int(rng.choice([1, 1, 4, 8, 64, 1000])), len(data) - at)
        flipped = bytes([data[at] ^ 1 << rng.integers(8)])
        patch = [flipped, rng.bytes(size), bytes(size), b"\xff" * size][rng.integers(4)]
        data[at : at + len(patch)] = patch
    return bytes(data)


def pages(rng, path):
    expected = unpack(SAMPLES[rng.integers(len(SAMPLES))], path)
    if rng.random() < 0.5:
        with nearhash.open(path) as index:
            index.optimize()
    data = (path / "data.mdb").read_bytes()
    at = 4096 * rng.integers(len(data) // 4096)
    data = data[:at] + mangled(data[at : at + 4096], rng) + data[at + 4096 :]
    (path / "data.mdb").write_bytes(data)
    try:
        with nearhash.open(path) as index:
            index.check()
            # A damaged header can lead to the commit before, which is whole too.
            assert index.keys().tolist() == expected["keys"]
            found = index.search(expected["queries"], 3, recall=1)
            assert found.keys.tolist() == [key for hits in expected["nearest"] for key, _ in hits]
            index.optimize()
            index.check()
    except REFUSALS:
        assert (path / "data.mdb").read_bytes() == data
        return "refused"
    return "harmless"


def values(rng, path):
    expected = unpack(SAMPLES[rng.integers(len(SAMPLES))], path)
    if has_keywords := rng.random() < 0.3:
        with nearhash.open(path) as index:
            index.update_payloads(expected["keys"][:300], values={"text": "a b", "tag": 1})
            index.index_keywords(["row", "text"])
            index.update_payloads(expected["keys"][::9], values={"text": "a a c"})
    with lmdb.open(str(path), max_dbs=5, lock=False, sync=False) as env:
        name = rng.choice(
            ["meta", "columns", "keys", "payloads", "removed"], p=[0.5, 0.44, 0.02, 0.02, 0.02]
        )
        database = env.open_db(name.encode())
        with env.begin(write=True, db=database) as txn:
            keys = list(txn.cursor().iternext(values=False))
            keys += [b"plan", b"state", b"settings"] * 2 if name == "meta" else []
            if not keys:
                return "answered"
            key = keys[rng.integers(len(keys))]
            value = txn.get(key)[: -8 if is_sealed(name, key) else None]
            numbers = list(re.finditer(rb"(?<=[: \[])-?\d[\d.e+-]*|null", value))
            if rng.random() < 0.1:
                value = value[: rng.integers(len(value) + 1)]
            elif value.startswith(b'{"') and numbers and rng.random() < 0.9:
                start, end = numbers[rng.integers(len(numbers))].span()
                value = (
                    value[:start] + str(NUMBERS[rng.integers(len(NUMBERS))]).encode() + value[end:]
                )
            else:
                value = mangled(value, rng)
            txn.put(key, value + checksum(key, value) if is_sealed(name, key) else value)
    queries, keys = expected["queries"], expected["keys"]
    many = queries * 8 if isinstance(queries, list) else queries.repeat(8, axis=0)
    calls = [
        lambda: index.search(queries, 3),
        lambda: index.search(queries, 3, recall=0.8),
        lambda: index.search(queries, 3, recall=1, among=keys[::2]),
        lambda: index.within(queries),
        lambda: (index.pairs(), index.clusters()),
        lambda: (index.keys(), index.info(), str(index.plan), index.check()),
        lambda: [(index.get(key), index.payload(key)) for key in keys[::40]],
        lambda: (
            has_keywords and index.search(queries, keywords="a b 7", group_by="tag", group_size=2)
        ),
        lambda: has_keywords and (index.search(keywords="c b"), index.count_by("text")),
        lambda: (index.page(offset=5), index.similar(index.keys()[:3], exclude=keys[:9])),
        lambda: index.add(many, keys[:40]),
        lambda: (index.add_new(queries, keys[:5]), index.remove(keys[:300])),
        lambda: index.optimize(),
    ]
    try:
        index = nearhash.open(path, threads=1)
    except REFUSALS:
        return "refused"
    with index:
        return "answered" if all([succeeds(call) for call in calls]) else "refused"  # noqa: C419


def succeeds(call):
    try:
        call()
    # With other settings, keys or sizes, the same arguments may be at fault.
    except (*REFUSALS, nearhash.InputError, KeyError, MemoryError):
        return False
    return True


PICTURES = Path(__file__).parent / "stored" / "pictures"


def clean_files():
    rows = [{"id": f"é{row}", "text": f'some, "quoted"\ntext {row}'} for row in range(5)]
    vectors = np.arange(20, dtype="<f4").reshape(5, 4)
    parquet.write_table(pa.Table.from_pylist(rows), table := io.BytesIO())
    np.save(array := io.BytesIO(), vectors)
    pd.DataFrame(rows).to_excel(book := io.BytesIO(), index=False)
    nested = [{"messages": [{"role": "user", "content": [{"text": "a"}]}], "emb": [1, 2.5]}] * 3
    lengths = np.full((5, 1), 4, "<i4")
    return {
        "f.csv": 'id,text\né1,"a, ""b""\nc"\n2,plain\n3,more\n'.encode(),
        "f.tsv": "id\ttext\né1\ta\n2\tb\n".encode("utf-16"),
        "f.json": json.dumps(rows, indent=1).encode(),
        "f.jsonl": "\n".join(map(json.dumps, rows)).encode(),
        "f.txt": "one line\r\nand é another\r\n".encode("cp1252"),
        "f.parquet": table.getvalue(),
        "f.xlsx": book.getvalue(),
        "chats.jsonl": "\n".join(map(json.dumps, nested)).encode(),
        "vectors.jsonl": b'{"emb": [1, 2.5]}\n{"emb": [3, 4]}\n',
        **{f"picture{it.suffix}": it.read_bytes() for it in sorted(PICTURES.iterdir())},
        "f.npy": array.getvalue(),
        "f.map": array.getvalue(),
        "f.fvecs": np.hstack([lengths.view("<f4"), vectors]).tobytes(),
        "f.bvecs": np.hstack([lengths.view("u1"), vectors.astype("u1")]).tobytes(),
    }


CLEAN = list(clean_files().items())
PACKERS = [("gz", lambda data: gzip.compress(data, mtime=0)), ("zst", zstandard.compress)]
PACKERS += [("xz", lzma.compress), ("bz2", bz2.compress)]


def files(rng, path):
    name, data = CLEAN[rng.integers(len(CLEAN))]
    if rng.random() < 0.15:
        suffix, pack = PACKERS[rng.integers(len(PACKERS))]
        name, data = f"{name}.{suffix}", pack(data)
    at, snippet = rng.integers(len(data)), SNIPPETS[rng.integers(len(SNIPPETS))]
    data = [mangled(data, rng), data[:at], data[:at] + snippet + data[at:]][rng.integers(3)]
    path.mkdir()
    (file := path / ("unnamed" if rng.random() < 0.2 else name)).write_bytes(data)
    try:
        if name.startswith("picture"):
            return nearhash.digests.picture(file) and "read"
        if name == "f.map":
            return nearhash.reduce.load(file) and "read"
        with (
            open_reader(str(file), Options()) as it,
            it.writer(io.BytesIO(), is_alone=True) as write,
        ):
            for rows in it.blocks():
                it.records(rows), write(rows, {})
    except nearhash.InputError:
        return "refused"
    return "read"


if __name__ == "__main__":
    target, count, first = globals()[sys.argv[1]], int(sys.argv[2]), int([*sys.argv, 0][3])
    resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
    faulthandler.enable()
    outcomes = collections.Counter()
    for seed in range(first, first + count):
        faulthandler.dump_traceback_later(60, exit=True)
        with tempfile.TemporaryDirectory(suffix=f"-seed-{seed}") as scratch:
            try:
                outcomes[target(np.random.default_rng(seed), Path(scratch, "it"))] += 1
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                print(f"seed {seed}: {error!r:.200} in {place.name}", file=sys.stderr)
                outcomes["findings"] += 1
    print(json.dumps(outcomes))
    sys.exit(outcomes["findings"] > 0)
