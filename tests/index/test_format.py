"""Checks stored indexes against `docs/format.md`."""

import hashlib
import json
import zlib

import lmdb
import numpy as np
import pytest
import xxhash
from scipy.spatial.distance import cdist

import nearhash
from nearhash import families
from nearhash._index import connection
from nearhash.plan import blocks, textbook
from reader import Reader
from support import favour_graphs, masks, scattered
from weighted import INVERTED, small_plan, zipfian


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


def test_ascending_keys_have_no_entries(path):
    with nearhash.create(path, "l2") as index:
        index.add([[0], [1], [2]], [-5, 3, 4])
        index.add([[3], [4]])
        index.optimize()
        index.add([[5], [6]], [3, 99])
    reader = Reader(path)
    assert reader.state["ascending"] == 5
    assert reader.values("keys", "<i8")[:, 0].tolist() == [-5, 3, 4, 5, 6, 3, 99]
    assert [int.from_bytes(key, "big") - 2**63 for key in reader.db["keys"]] == [3, 99]
    assert reader.removed() == {1}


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


def slots(reader, segment, first=0):
    """The codes as `[slot, byte]`, the words as `[word, slot]`, and the directory."""
    columns = segment["columns"][first : first + 2]
    directory, groups = map(reader.column, columns)
    groups, size = groups.reshape(columns[1]["len"], -1), 2 * reader.plan["bits"]
    lanes = [lane % 8 * 2 + lane // 8 for lane in range(16)]
    codes = groups[:, :size].reshape(len(groups), -1, 16)[:, :, lanes].transpose(0, 2, 1)
    words = groups[:, size:].copy().view("<u4").reshape(len(groups), -1, 16).transpose(1, 0, 2)
    directory = directory.view("<u4").reshape(-1, 4)
    used = np.concatenate([np.arange(start, end) for start, end in directory[:, :2]])
    return (
        codes.reshape(16 * len(groups), -1)[used],
        words.reshape(len(words), -1)[:, used],
        directory,
    )


def shadows(reader, segment):
    """The integers as `[slot, axis]`, and the words as `[word, slot]`."""
    groups = reader.column(segment["columns"][2]).reshape(segment["columns"][2]["len"], -1)
    pairs = groups[:, :-256].view("i1").reshape(len(groups), -1, 16, 2).transpose(0, 2, 1, 3)
    words = groups[:, -256:].copy().view("<f4").reshape(-1, 4, 16).transpose(1, 0, 2)
    count = segment["rows"]
    return pairs.reshape(16 * len(groups), -1)[:count], words.reshape(4, -1)[:, :count]


def queries(reader, like):
    return np.frombuffer(reader.db["meta"][b"queries"], like.dtype).reshape(-1, like.shape[1])


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "hamming"])
def test_cells(path, metric, rng):
    items = scattered(metric, rng, 3200, dim=21)
    if metric != "hamming":
        items[::4] = items[0] + 0.02 * items[::4]
    with nearhash.create(path, metric, method="cells", recall=1) as index:
        index.add(items[:3000])
        index.optimize()
        index.calibrate(items[:50])
        index.add(items[3000:])
    reader, seen = Reader(path), []
    points = np.unpackbits(items, axis=1) if metric == "hamming" else items.astype(float)
    if metric == "cosine":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    points = (points - reader.array("centre", "<f4")) * reader.array("scale", "<f8")
    steps = reader.array("steps", "<f4")
    centroids = reader.array("centroids", "i1").reshape(len(steps), -1) * steps[:, None]
    is_tight = reader.array("tight", "u1") == 1
    centroids[is_tight] = reader.array("tight_centroids", "<f4").reshape(-1, points.shape[1])
    assert is_tight.any() == (metric != "hamming")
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
        offsets = (signs * (centroids[buckets] @ rotation.T)).sum(axis=1) * ~is_tight[buckets]
        constants = lengths**2 + slopes * offsets
        assert words[1].view("<f4") == pytest.approx(slopes, abs=1e-5)
        assert words[0].view("<f4") == pytest.approx(constants * (metric != "dot"), abs=1e-4)
        cosines = abs(images).sum(axis=1) / lengths / reader.plan["bits"] ** 0.5
        assert (np.sqrt(1 - cosines**2) <= sines[buckets] + 1e-4).all()
        axes = reader.array("axes", "<f4").reshape(reader.plan["axes"], -1)
        integers, (constants, units, rests, own_rows) = shadows(reader, segment)
        rounded = integers[:, : len(axes)] * units[:, None]
        assert (own_rows.view("<u4") == rows).all()
        assert (abs(rounded - residuals @ axes.T) <= 0.501 * units[:, None] + 1e-6).all()
        assert rests**2 == pytest.approx(lengths**2 - ((residuals @ axes.T) ** 2).sum(1), abs=1e-3)
        expected = lengths**2 + 2 * (rounded * (centroids[buckets] @ axes.T)).sum(axis=1)
        assert constants == pytest.approx(expected * (metric != "dot"), abs=1e-4)
    assert sorted(seen) == list(range(3200))
    header, _, arrays = (
        reader.column(reader.state["calibration"]["column"]).tobytes().partition(b"\n")
    )
    assert json.loads(header)["surveys"] == {"given": [50, 128]}
    arrays = zlib.decompress(arrays) if json.loads(header)["is_deflated"] else arrays
    records = np.frombuffer(arrays, "u1, <f4, <f4, <u2, <u2, <u2").reshape(50, 128)
    asked = [items[:50].tolist().index(it) for it in queries(reader, items).tolist()]
    if metric != "dot":
        scores = np.sort(cdist(points[asked], points[:3000], "sqeuclidean"))[:, :128]
        assert records["f1"] == pytest.approx(scores, rel=1e-3, abs=1e-6)


def butterfly(points, flips):
    images, signs = np.pad(points, [(0, 0), (0, 2 * len(flips) - points.shape[1])]), 1.0 - 2 * flips
    for _ in range(2 * int(np.log2(images.shape[1]))):
        first, second = np.split(images, 2, axis=1)
        pairs = np.stack([first + signs * second, first - signs * second], axis=2)
        images = pairs.reshape(images.shape) / 2**0.5
    return images


def test_fast_cells_after_a_split(path, rng):
    items = scattered("l2", rng, 11_000, dim=70)
    with nearhash.create(path, "l2", method="cells") as index:
        index.add(items[:10_000])
        before = index.plan.buckets
        index.add(items[10_000:])
    reader, homes, fast = Reader(path), {}, []
    points = (items - reader.array("centre", "<f4")) * reader.array("scale", "<f8")
    steps, births = reader.array("steps", "<f4"), reader.array("births", "<u4")
    centroids = reader.array("centroids", "i1").reshape(len(steps), -1) * steps[:, None]
    assert reader.plan["is_fast"]
    assert set(births[:before]) == {0, 1}
    assert set(births[before:]) == {1}
    for segment in reader.state["segments"]:
        _, words, directory = slots(reader, segment)
        buckets = np.repeat(range(len(steps)), directory[:, 1] - directory[:, 0])
        assert homes.keys().isdisjoint(words[-1])
        homes.update(zip(words[-1], buckets, strict=True))
        apart = cdist(points[words[-1]], centroids)
        rivals = np.where(births <= births[buckets][:, None], apart, np.inf)
        assert apart[range(len(buckets)), buckets] == pytest.approx(rivals.min(axis=1), abs=1e-4)
        codes, words, directory = slots(reader, segment, first=2)
        buckets = np.repeat(range(len(steps)), directory[:, 1] - directory[:, 0])
        fast += zip(words[-1], buckets, strict=True)
        residuals, flips = points[words[-1]] - centroids[buckets], reader.array("flips", "u1")
        images, signs = butterfly(residuals, flips), 2.0 * np.unpackbits(codes, axis=1) - 1
        assert (signs * images > -1e-5).all()
        squares = (residuals**2).sum(axis=1)
        slopes = 2 * squares / abs(images).sum(axis=1)
        offsets = (signs * butterfly(centroids, flips)[buckets]).sum(axis=1)
        assert words[1].view("<f4") == pytest.approx(slopes, abs=1e-5)
        assert words[0].view("<f4") == pytest.approx(squares + slopes * offsets, abs=1e-4)
    assert sorted(homes) == list(range(11_000))
    assert set(homes.items()) <= set(fast)
    assert np.bincount([row for row, _ in fast]).tolist() == [2] * 11_000


def test_graph(path, rng, monkeypatch):
    favour_graphs(monkeypatch)
    items = scattered("l2", rng, 5400, dim=40)
    with nearhash.create(path, "l2", method="cells", seed=1) as index:
        index.add(items[:5000])
        index.optimize()
        index.add(items[5000:])
    reader = Reader(path)
    graph = reader.state["graph"]
    rows, edges = (reader.column(graph[name], "<u4") for name in ("rows", "edges"))
    assert (reader.plan["graph_lines"], graph["ordered"], graph["end"]) == (1, 5000, 5400)
    assert sorted(rows) == list(range(5400))

    points = (items[rows] - reader.array("centre", "<f4")) * reader.array("scale", "<f8")
    axes = reader.array("graph_axes", "i1").reshape(120, 40)
    images = points @ axes.T * reader.array("graph_steps", "<f4")
    codes = reader.column(graph["codes"]).reshape(-1, 64)
    words = codes[:, 60:].copy().view("<u4")
    steps, digits = (
        (words << 21 >> 1).view("<f4"),
        np.hstack([codes[:, :60] & 15, codes[:, :60] >> 4]),
    )
    lengths = (images**2).sum(axis=1)
    assert ((steps * (digits - 7.5) - images) ** 2).sum() < 0.015 * lengths.sum()
    along = (steps * (digits - 7.5) * images).sum(axis=1)
    assert words.view("<f4").ravel() == pytest.approx(2 * along - lengths, rel=0.02)

    edges = edges.reshape(-1, 32)
    nearest = np.argsort(cdist(points[:500], points[:5000]))[:, 1]
    assert (edges[:500] == nearest[:, None]).any(axis=1).mean() > 0.7
    starts, sources = (reader.column(graph[f"reverse_{it}"], "<u4") for it in ("starts", "edges"))
    targets = np.repeat(np.arange(5400), np.diff(starts))
    later = {(node, it) for node in range(5000, 5400) for it in edges[node] if it != 2**32 - 1}
    assert set(zip(sources, targets, strict=True)) == later


def covered(path, items, metric, **options):
    """The reader of an index of `items`, and its postings as (key, row) for each table."""
    with nearhash.create(path, metric, **options) as index:
        index.add(items)
        index.optimize()
    reader = Reader(path)
    (segment,) = reader.state["segments"]
    return reader, [set(zip(*map(list, table), strict=True)) for table in reader.tables(segment)]


def test_masks(path, rng):
    codes = scattered("hamming", rng, 50, dim=25)
    reader, tables = covered(path, codes, "hamming", plan=masks(200, 9, 5, 1))
    parts, bits = np.split(reader.array("order", "<u4"), 5), np.unpackbits(codes, axis=1)
    for number, postings in enumerate(tables):
        part, mask = number // 3, 1 + number % 3
        is_kept = np.array([((1 + at % 3) & mask).bit_count() % 2 == 1 for at in range(40)])
        positions = [*parts[part][is_kept], *parts[part][~is_kept], *parts[(part + 1) % 5]][:64]
        keys = np.packbits(bits[:, positions], axis=1).copy().view(">u8")[:, 0]
        assert postings == set(zip(keys, range(50), strict=True))


def test_prefixes(path, rng):
    sets = [set(rng.integers(0, 500, size).tolist()) for size in range(1, 60)]
    reader, tables = covered(path, sets, "jaccard", radius=0.25, method="covering")
    counters, shift = reader.array("counters", "u1"), 64 - reader.plan["cover"]["counter_bits"]
    expected = [set() for _ in tables]
    for row, tokens in enumerate(reader.values("items", "<u8")):
        ordered = sorted(tokens.tolist(), key=lambda token: (counters[token >> shift], token))
        for place, token in enumerate(ordered[: len(tokens) // 4 + 1]):
            expected[token >> 60].add((token >> 28 << 28 | len(tokens) << 12 | place, row))
    assert tables == expected


def test_grids(path, rng):
    vectors = scattered("l2", rng, 50, dim=6)
    plan = blocks("l2", dim=6, radius=0.1, n=50, k=3, functions=4, rotations=2)
    reader, tables = covered(path, vectors, "l2", plan=plan)
    images = (vectors - reader.array("centre", "<f4").astype(float)) @ reader.array(
        "directions", "<f4"
    ).reshape(16, 6).T
    digits = np.floor(images / reader.plan["cover"]["side"]).astype(int).reshape(50, 2, 2, 4) % 256
    for number, postings in enumerate(tables):
        chosen = np.hstack([digits[:, 0, number % 2], digits[:, 1, number // 2]])
        assert postings == set(zip(chosen.astype("u1").view(">u8")[:, 0], range(50), strict=True))


def weights_in(words, metric):
    if metric == "overlap":
        return dict.fromkeys(words.tolist(), 1.0)
    count = 2 * len(words) // 3
    return dict(zip(words[:count].tolist(), words[count:].view("<f4").tolist(), strict=False))


@pytest.mark.parametrize("metric", INVERTED)
def test_inverted_lists(path, metric, rng):
    with nearhash.create(path, metric, plan=small_plan()) as index:
        index.add(items := zipfian(metric, rng, 400, signed=True))
    reader = Reader(path)
    rows = [weights_in(words, metric) for words in reader.values("items", "<u8")]
    assert metric == "overlap" or rows == items
    (segment,), posting = reader.state["segments"], [("row", "<u4"), ("weight", "<f4")]
    types = ("<u4", "<u4", "<u8", "<u4", posting, "<f8")
    bounds, slots, keys, ends, postings, fences = map(reader.column, segment["columns"], types)
    assert bounds.tolist() == [0, 400]
    bits = max(len(keys), 4).bit_length() - 2
    firsts, marks = slots.reshape(-1, 2).T
    assert firsts.tolist() == (keys >> 64 - bits).searchsorted(range(2**bits + 1)).tolist()
    for shift in (59 - bits, 54 - bits):
        assert (marks[keys >> 64 - bits] >> (keys >> shift & 31) & 1).all()
    lists = {}
    for row, weights in enumerate(rows):
        for token, weight in weights.items():
            lists.setdefault(token * 0x9E3779B97F4A7C15 % 2**64, {})[row] = weight
    assert keys.tolist() == sorted(lists)
    power = 1 if metric == "overlap" else 0.5
    scales = [1 if metric == "dot" else np.square([*it.values()]).sum() ** power for it in rows]
    squares, remainders = np.zeros(400), np.zeros(len(postings))
    for at in sorted(range(len(keys)), key=lambda at: (len(lists[keys[at]]), at), reverse=True):
        weights = lists[keys[at]]
        own = slice(ends[at] - len(weights), ends[at])
        scaled = {row: weight / scales[row] for row, weight in weights.items()}
        assert dict(postings[own].tolist()) == pytest.approx(scaled)
        if len(weights) > 32:
            squares[list(weights)] += np.square([*weights.values()])
            remainders[own] = (squares**power / scales)[postings["row"][own]]
            assert (np.diff(remainders[own]) <= 1e-12).all()
    assert fences == pytest.approx(remainders[::16])
    assert fences.any()


@pytest.mark.parametrize("dtype", ["float16", "int8", "uint8"])
def test_narrow_rows(path, dtype, rng):
    with nearhash.create(path, "l2", dtype=dtype) as index:
        index.add(vectors := rng.integers(0, 128, (50, 7)))
    reader = Reader(path)
    assert reader.settings["dtype"] == reader.state["rows"]["element"] == dtype
    assert (reader.values("items", dtype) == vectors).all()


def test_terms(path):
    def term(name, kind, value=b""):
        value = bytes([kind]) + value
        cut = value[:48] + hashlib.sha256(value).digest()[:16] if len(value) > 48 else value
        return hashlib.sha256(name.encode()).digest()[:8] + cut

    long, expected = "é" * 30, {}
    payloads = [{"n": row % 9, "in": {"tags": [True], "s": long}} for row in range(3000)]
    for row in range(3000):
        number = (int(np.float64(row % 9).view("u8")) | 1 << 63).to_bytes(8, "big") + b"\1"
        own = term("n", 2, number), term("in", 5), term("in.s", 3, long.encode())
        for it in (*own, term("in.tags", 4), term("in.tags", 8 + 1, b"\1")):
            expected.setdefault(it, []).append(row)
    with nearhash.create(path, "l2") as index:
        index.add(np.zeros((3000, 1)), payloads=payloads)
        index.set_payloads([7, 2], [None, 1])
    reader = Reader(path)
    ((counts, column),) = (it.values() for it in reader.state["terms"]["segments"])
    assert reader.column(reader.state["terms"]["changed"], "<u4").tolist() == [7, 2]
    row_words = -(-counts["end"] // 32)
    sizes = 2 * counts["terms"], counts["postings"], counts["postings"] // 1024 * row_words
    directory, postings, checkpoints, text = np.split(
        reader.column(column, "<u4"), np.cumsum(sizes)
    )
    terms = [it.tobytes() for it in np.split(text.view("u1"), directory[::2])[:-1]]
    rows = [it.tolist() for it in np.split(postings, directory[1::2])[:-1]]
    assert list(zip(terms, rows, strict=True)) == sorted(expected.items())
    for number, bits in enumerate(checkpoints.reshape(-1, row_words), 1):
        parities = np.bincount(postings[: 1024 * number], minlength=32 * row_words) % 2
        assert (np.unpackbits(bits.view("u1"), bitorder="little") == parities).all()


def test_another_format_version_is_refused(path):
    nearhash.create(path, "l2").close()
    with lmdb.open(str(path), max_dbs=5, lock=False) as env:
        meta = env.open_db(b"meta")
        with env.begin(write=True) as txn:
            txn.put(b"format", (5).to_bytes(4, "little"), db=meta)
    with pytest.raises(nearhash.IncompatibleIndexError, match="format version 5"):
        nearhash.open(path)


def test_rows_keep_their_numbers_while_others_are_dropped(path, rng, monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 300)
    items, live, seen = rng.random((6000, 64), np.float32), set(range(6000)), set()
    removals = [range(900), *np.split(rng.permutation(np.arange(900, 6000))[:4500], 15)]
    with nearhash.create(path, "l2", plan=nearhash.plan.Scan()) as index:
        index.add(items)
    for keys in removals:
        with nearhash.open(path) as index:
            index.remove(keys)
        live.difference_update(keys)
        reader = Reader(path)
        stored, keys = reader.by_row("items", "<f4"), reader.by_row("keys", "<i8")
        assert set(stored) - reader.removed() == live
        assert len(stored) == len(live) + reader.state["removed"]
        assert all((stored[row] == items[row]).all() and keys[row] == row for row in live)
        seen.add((bool(reader.state["repacked"]), bool(reader.state["rows"]["packed"])))
    assert len(seen) == 4
