"""Reads indexes with Python's `lmdb`, knowing only what `docs/format.md` says."""

import json

import lmdb
import numpy as np
import pytest
import xxhash
from scipy.spatial.distance import cdist

import nearhash
from nearhash import families
from nearhash.plan import textbook
from support import scattered


class Reader:
    def __init__(self, path):
        with lmdb.open(str(path), readonly=True, lock=False, max_dbs=5) as env:
            names = ("meta", "columns", "keys", "payloads", "removed")
            databases = {name: env.open_db(name.encode(), create=False) for name in names}
            with env.begin() as txn:
                self.db = {name: dict(txn.cursor(db)) for name, db in databases.items()}
        meta = self.db["meta"]
        assert meta[b"format"] == (1).to_bytes(4, "little")
        self.settings, self.state, self.plan = (
            json.loads(meta[n]) for n in (b"settings", b"state", b"plan")
        )

    def array(self, name, dtype):
        return np.frombuffer(self.db["meta"][b"array/" + name.encode()], dtype)

    def column(self, column, dtype="u1"):
        def stored(*numbers):
            return self.db["columns"][
                b"".join(n.to_bytes(4, "big") for n in (column["id"], *numbers))
            ]

        blocks, rest = divmod(column["len"], max(1, 131_008 // column["width"]))
        parts = [stored(block)[48:] for block in range(blocks)]
        parts += [stored(blocks, piece) for piece in range(-(-rest * column["width"] // 4080))]
        assert sum(map(len, parts)) == column["len"] * column["width"]
        return np.frombuffer(b"".join(parts), dtype)

    def values(self, name, dtype):
        values = self.state["rows"][name]
        data = self.column(values["data"], dtype)
        if values["ends"] is None:
            return data.reshape(values["data"]["len"], -1)
        return np.split(data, self.column(values["ends"], "<u8")[:-1].astype(int))

    def removed(self):
        return {
            32_640 * int.from_bytes(page, "big") + int(bit)
            for page, bitmap in self.db["removed"].items()
            for bit in np.flatnonzero(np.unpackbits(np.frombuffer(bitmap, "u1"), bitorder="little"))
        }

    def table_keys(self, draws):
        """From the values of all draws for each row, the keys as `[table, row]`."""
        draws = draws.astype(np.uint64).reshape(len(draws), self.plan["tables"], -1)
        a, c = self.array("multipliers", "<u8").reshape(*draws.shape[1:], 2).transpose(2, 0, 1)
        hashes, keys, first, free = a * draws + c, np.zeros(draws.shape[:2], np.uint64), 0, 64
        for digit in self.plan["digits"]:
            own = slice(first, first := first + digit["draws"])
            parts = (
                draws[..., own]
                if digit["raw"]
                else hashes[..., own] >> np.uint64(64 - digit["bits"])
            )
            free -= digit["bits"]
            keys |= np.bitwise_xor.reduce(parts, axis=2) << np.uint64(free)
        return keys.T

    def share_of_right_postings(self, draws):
        expected, right, seen = self.table_keys(draws), [], []
        for segment in self.state["segments"]:
            keys, rows, fences = map(self.column, segment["columns"], ("<u8", "<u4", "<u8"))
            assert (fences == keys[::64]).all()
            keys, rows = keys.reshape(-1, segment["rows"]), rows.reshape(-1, segment["rows"])
            assert (keys[:, 1:] >= keys[:, :-1]).all()
            right += (np.take_along_axis(expected, rows.astype(int), 1) == keys).ravel().tolist()
            seen += rows[0].tolist()
        assert set(seen) - self.removed() == set(range(self.state["indexed"])) - self.removed()
        return np.mean(right)


def test_codes_under_int_keys(path, rng):
    codes, keys = scattered("hamming", rng, 40_205, dim=8), rng.permutation(40_205) - 100
    with nearhash.create(
        path, "hamming", plan=textbook(families.BitSampling(64), 1000, 3, 8)
    ) as index:
        for rows in (slice(40_000), slice(40_000, 40_200), slice(40_200, None)):
            index.add(codes[rows], keys[rows])
        index.remove(keys[[3, 39_999]])
    reader = Reader(path)
    assert (reader.settings["metric"], reader.state["dim"]) == ("hamming", 64)
    assert [segment["rows"] for segment in reader.state["segments"]] == [40_000, 200]
    assert (reader.values("items", "u1") == codes).all()
    assert (reader.values("keys", "<i8")[:, 0] == keys).all()
    assert reader.removed() == {3, 39_999}
    assert reader.db["keys"] == {
        (key + 2**63).to_bytes(8, "big"): row.to_bytes(4, "little")
        for row, key in enumerate(keys.tolist())
        if row not in (3, 39_999)
    }
    assert (
        reader.share_of_right_postings(
            np.unpackbits(codes, axis=1)[:, reader.array("positions", "<u4")]
        )
        == 1
    )


def test_sets_under_str_keys(path, rng):
    sets, keys = (
        scattered("jaccard", rng, 60, dim=400),
        [f"é{row}" * (1 + 200 * (row % 2)) for row in range(60)],
    )
    with nearhash.create(
        path, "jaccard", plan=textbook(families.MinHash(), 10**4, 0.1, 5)
    ) as index:
        index.add(sets, keys, payloads=[{"row": row} for row in range(60)])
    reader, items = Reader(path), []
    assert [key.tobytes().decode() for key in reader.values("keys", "u1")] == keys
    for row, (tokens, stored) in enumerate(zip(sets, reader.values("items", "<u8"), strict=True)):
        assert stored.tolist() == sorted(
            xxhash.xxh3_64_intdigest(t.to_bytes(8, "little"), 2) for t in tokens
        )
        name = keys[row].encode()
        name = b"s" + name[:400] + (xxhash.xxh3_128_digest(name) if len(name) > 400 else b"")
        assert reader.db["keys"][name] == row.to_bytes(4, "little")
        assert json.loads(reader.db["payloads"][name]) == {"row": row}
        items.append(stored)
    tables = (
        reader.array("tables", "<u4")
        .reshape(-1, 4, 256, 32)
        .transpose(1, 2, 0, 3)
        .reshape(4, 256, -1)
    )
    salt, count = int(reader.array("salt", "<u8")[0]), len(reader.array("multipliers", "<u8")) // 2

    def minima(tokens):
        mixed = np.array(
            [xxhash.xxh3_64_intdigest(token.tobytes(), salt) for token in tokens], "<u8"
        )
        return np.bitwise_xor.reduce(
            tables[range(4), mixed.view("u1").reshape(-1, 8)[:, :4]], axis=1
        ).min(0)

    assert reader.share_of_right_postings(np.array([minima(item)[:count] for item in items])) == 1


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_vectors_under_a_fitted_plan(path, metric, rng):
    vectors = scattered(metric, rng, 3000, dim=100) + 1
    with nearhash.create(path, metric, radius=0.05, method="tables") as index:
        index.add(vectors)
        index.optimize()
    reader = Reader(path)
    assert (reader.values("items", "<f4") == vectors).all()
    directions = reader.array("directions", "<f4").reshape(-1, 100).astype(float)
    if metric == "cosine":
        draws = vectors @ directions.T > 0
    else:
        widths = [digit["width"] for digit in reader.plan["digits"] for _ in range(digit["draws"])]
        cells = (
            (vectors - reader.array("centre", "<f4"))
            @ directions.T
            / np.tile(widths, reader.plan["tables"])
        )
        draws = np.floor(cells + reader.array("offsets", "<f4")).astype(np.int32).view(np.uint32)
    # Projections are rounded in single precision, which moves a few across a border.
    assert reader.share_of_right_postings(draws) > 0.99


def slots(reader, segment):
    """The codes as `[slot, byte]`, the words as `[word, slot]`, and the directory."""
    directory, groups = map(reader.column, segment["columns"])
    groups, size = groups.reshape(segment["columns"][1]["len"], -1), 2 * reader.plan["bits"]
    lanes = [lane % 8 * 2 + lane // 8 for lane in range(16)]
    codes = groups[:, :size].reshape(len(groups), -1, 16)[:, :, lanes].transpose(0, 2, 1)
    words = groups[:, size:].copy().view("<u4").reshape(len(groups), -1, 16).transpose(1, 0, 2)
    count = segment["rows"]
    return (
        codes.reshape(16 * len(groups), -1)[:count],
        words.reshape(len(words), -1)[:, :count],
        directory.view("<u4").reshape(-1, 4),
    )


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "hamming"])
def test_cells(path, metric, rng):
    items = scattered(metric, rng, 3200, dim=21)
    with nearhash.create(path, metric, method="cells") as index:
        index.add(items[:3000])
        index.optimize()
        index.add(items[3000:])
    reader, seen = Reader(path), []
    points = np.unpackbits(items, axis=1) if metric == "hamming" else items.astype(float)
    if metric == "cosine":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    points = (points - reader.array("centre", "<f4")) * reader.array("scale", "<f8")
    steps = reader.array("steps", "<f4")
    centroids = reader.array("centroids", "i1").reshape(len(steps), -1) * steps[:, None]
    assert len(reader.state["segments"]) == 2
    for segment in reader.state["segments"]:
        codes, words, directory = slots(reader, segment)
        rows, (radii, sines) = words[-1], directory[:, 2:].T.copy().view("<f4")
        buckets = np.repeat(range(len(steps)), directory[:, 1] - directory[:, 0])
        residuals = points[rows] - centroids[buckets]
        lengths = np.linalg.norm(residuals, axis=1)
        assert lengths == pytest.approx(cdist(points[rows], centroids).min(axis=1), abs=1e-4)
        assert (lengths <= radii[buckets] * (1 + 1e-5)).all()
        seen += rows.tolist()
        if metric == "hamming":
            assert (codes == np.pad(items[rows], [(0, 0), (0, 3)])).all()
            continue
        rotation = reader.array("rotation", "<f4").reshape(reader.plan["bits"], -1)
        images, signs = residuals @ rotation.T, 2.0 * np.unpackbits(codes, axis=1) - 1
        assert (signs * images > -1e-6).all()
        slopes = 2 * lengths**2 / abs(images).sum(axis=1)
        constants = lengths**2 + slopes * (signs * (centroids[buckets] @ rotation.T)).sum(axis=1)
        assert words[1].view("<f4") == pytest.approx(slopes, abs=1e-5)
        assert words[0].view("<f4") == pytest.approx(constants * (metric != "dot"), abs=1e-4)
        cosines = abs(images).sum(axis=1) / lengths / reader.plan["bits"] ** 0.5
        assert (np.sqrt(1 - cosines**2) <= sines[buckets] + 1e-4).all()
    assert sorted(seen) == list(range(3200))
    header, _, arrays = reader.db["meta"][b"calibration"].partition(b"\n")
    assert len(arrays) == 16 * np.prod(json.loads(header)["shape"]) + 8 * len(steps)


def test_another_format_version_is_refused(path):
    nearhash.create(path, "l2").close()
    with lmdb.open(str(path), max_dbs=5, lock=False) as env:
        meta = env.open_db(b"meta")
        with env.begin(write=True) as txn:
            txn.put(b"format", (2).to_bytes(4, "little"), db=meta)
    with pytest.raises(nearhash.IncompatibleIndexError, match="format version 2"):
        nearhash.open(path)
