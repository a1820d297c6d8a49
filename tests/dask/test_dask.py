"""`pairs`, `dedup` and shards on Dask's local default. `test_workers.py` has real workers."""

import json
import shutil
import uuid

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import nearhash
import nearhash.dask
from nearhash import InputError, digests, families, plan
from nearhash.dask import _building, _hashed_join, _hashing, _matching
from samples import SAMPLES, unpack
from support import (
    HASHED,
    METRICS,
    assert_rate_at_least,
    clustered,
    distances,
    in_another_process,
    moved,
    scattered,
)
from weighted import all_distances, matrix_of, zipfian

RADII = {"jaccard": 0.35, "hamming": 20, "cosine": 0.05, "l1": 4}


@pytest.fixture(autouse=True)
def objects_stay_objects():
    with dask.config.set({"dataframe.convert-string": False}):
        yield


def frame_of(items, cuts=3, **columns):
    """`cuts` is a number of partitions, or where each but the first begins."""
    table = pd.DataFrame({"item": pd.Series(list(items), dtype=object), **columns})
    if isinstance(cuts, int):
        return dd.from_pandas(table, npartitions=cuts)
    parts = [table[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    return dd.from_map(lambda number: parts[number], range(len(parts)), meta=table[:0])


def true_pairs(name, items, radius):
    rows = (distances(name, item, items[:right]) for right, item in enumerate(items))
    return {
        (left, right): row[left]
        for right, row in enumerate(rows)
        for left in np.flatnonzero(row <= radius).tolist()
    }


def listed(pairs):
    found = {(left, right): gap for left, right, gap in pairs.compute().itertuples(index=False)}
    assert list(pairs.columns) == ["left", "right", "distance"]
    return found


def greedy(count, pairs):
    dropped = set()
    for left, right in sorted(pairs, key=lambda pair: pair[1]):
        if left not in dropped:
            dropped.add(right)
    return [row for row in range(count) if row not in dropped]


@pytest.mark.parametrize("name", HASHED)
def test_pairs_are_true_and_dedup_is_greedy_on_them_however_the_rows_are_cut(name, rng):
    items = list(clustered(name, rng, 400))
    items += [items[row] for row in rng.integers(0, 400, 60)]
    options = {**METRICS[name], "radius": RADII.get(name, 1), "seed": 5}
    truth = true_pairs(name, items, options["radius"])
    pairs = nearhash.dask.pairs(frame_of(items, 1), "item", **options)
    found = listed(pairs)
    assert found == pytest.approx({pair: truth[pair] for pair in found}, abs=1e-9)
    assert len(found) > 0.9 * len(truth) > 300
    frame = frame_of(items, [0, 1, 200, 430])
    assert listed(nearhash.dask.pairs(frame, "item", **options)) == found
    kept = nearhash.dask.dedup(frame, "item", **options).compute()
    assert kept.index.tolist() == greedy(len(items), found)


@pytest.mark.parametrize("name", ["l2", "linf", "l3", "cosine", "hamming", "jaccard"])
def test_exact_answers_are_those_of_one_machine(name, rng):
    items = list(clustered(name, rng, 300))
    items += items[:300:10]
    radius, recall = RADII.get(name, 1), 1 if name in HASHED else None
    options = {**METRICS[name], "radius": radius, "recall": recall}
    frame = frame_of(items, [0, 100, 100, 310])
    found = listed(nearhash.dask.pairs(frame, "item", **options))
    assert found == pytest.approx(true_pairs(name, items, radius), abs=1e-9)
    with nearhash.create(None, **options) as index:
        added = index.add_new(items).added
    kept = nearhash.dask.dedup(frame, "item", **options).compute()
    assert kept.index.tolist() == np.flatnonzero(added).tolist()


@pytest.mark.parametrize("name", ["l2", "cosine", "hamming", "jaccard"])
def test_pairs_at_the_radius_are_found_with_the_recall(name, rng):
    """Each seed's pairs lie in all directions, and so are nearly independent."""
    radius, found = {"jaccard": 0.4, **RADII}.get(name, 1), 0
    for seed in range(3):
        items = list(scattered(name, rng, 500, dim=40))
        items += [moved(name, rng, item, radius) for item in items]
        options = {**METRICS[name], "radius": radius, "recall": 0.8, "seed": seed}
        pairs = nearhash.dask.pairs(frame_of(items, 1), "item", **options).compute()
        found += (pairs["right"] - pairs["left"] == 500).sum()
    assert_rate_at_least(found, 1500, 0.8)
    assert found < 1500


def test_a_plan_and_a_seed_give_the_pairs_of_an_index(rng):
    sets = clustered("jaccard", rng, 500)
    weak = plan.textbook(families.MinHash(), n=500, r=0.3, c=2.5, delta=0.5)
    with nearhash.create(None, "jaccard", plan=weak, seed=9) as index:
        index.add(sets)
        expected = {(left, right): gap for left, right, gap in index.pairs()}
    assert (
        listed(nearhash.dask.pairs(frame_of(sets), "item", "jaccard", plan=weak, seed=9))
        == expected
    )
    assert len(expected) < len(true_pairs("jaccard", sets, 0.3))


def test_rows_too_far_out_for_their_hashes_are_still_paired(rng):
    rows = rng.standard_normal((500, 8)).astype(np.float32)
    rows[:4, 0] = 1e6 * np.arange(1, 5)
    rows = np.concatenate([rows, rows + np.float32([0, *[0.037] * 7])])
    weak = plan.textbook(families.Stable(8, 0.4, 2), n=1000, r=0.1, c=4, delta=0.8)
    found = listed(
        nearhash.dask.pairs(frame_of(rows), "item", "l2", plan=weak, radius=0.099, seed=1)
    )
    assert {(row, 500 + row) for row in range(4)} <= set(found)
    assert len(found) < 150


def test_a_tiny_radius_on_wide_vectors(rng):
    items = rng.standard_normal((_hashing._UNHASHED + 1, 768), np.float32) / 768**0.5
    items[-20:] = [moved("l2", rng, item, 5e-4) for item in items[:20]]
    found = listed(nearhash.dask.pairs(frame_of(items), "item", "l2", radius=1e-3, seed=1))
    assert found.keys() == {(row, len(items) - 20 + row) for row in range(20)}


def test_no_row_is_dropped_through_a_chain():
    frame = frame_of(np.arange(30.0)[:, None], 7)
    kept = nearhash.dask.dedup(frame, "item", "l2", radius=1, recall=0.999999, seed=1)
    assert kept.compute().index.tolist() == list(range(0, 30, 2))
    assert kept.divisions == frame.divisions


def test_floods_cost_candidates_in_proportion(monkeypatch):
    counts, propose = [], _hashed_join._core.candidates

    def counting(**arguments):
        counts.append(len((found := propose(**arguments)).earlier))
        return found

    monkeypatch.setattr(_hashed_join._core, "candidates", counting)
    text = " ".join(map(str, range(200)))
    # Six crowds in a row, which share many buckets but do not match each other.
    variants = [
        f"{text} {f'{it} x ' * 3}" + " ".join(f"{it}v{at}" for at in range(25)) for it in range(6)
    ]
    crowds = [f"{variant} x{it}" for variant in variants for it in range(1000)]
    for flood, most, step in (([text] * 20_000, 50, 20_000), (crowds, 400_000, 1000)):
        counts.clear()
        frame = frame_of([*flood, "something else"], 4)
        kept = nearhash.dask.dedup(frame, "item", "jaccard", threshold=0.8, seed=1)
        assert kept.compute().index.tolist() == list(range(0, len(flood) + 1, step))
        assert 0 < sum(counts) < most


@pytest.mark.parametrize(("limit", "partitions"), [(1, 5), (4, 13)])
def test_dedup_is_greedy_in_crowded_buckets(limit, partitions, rng, monkeypatch):
    monkeypatch.setattr(_matching, "_FIRST_LIMIT", limit)
    points = rng.integers(0, 60, (900, 2)) * [1, 0.3]
    options = {"radius": 2, "recall": 0.9, "seed": limit}
    found = listed(nearhash.dask.pairs(frame_of(points, 1), "item", "l2", **options))
    kept = nearhash.dask.dedup(frame_of(points, partitions), "item", "l2", **options).compute()
    assert kept.index.tolist() == greedy(len(points), found)


def test_nothing_is_computed_until_it_is_asked_for():
    frame = frame_of(["a b", "a b", "c"], 2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        pairs = nearhash.dask.pairs(frame, "item", "jaccard", threshold=0.5)
        kept = nearhash.dask.dedup(frame, "item", "jaccard", threshold=0.5)
    assert (listed(pairs), len(kept), len(kept.partitions[1])) == ({(0, 1): 0}, 2, 1)


def test_keys_and_kinds_of_column(tmp_path):
    sample = " ".join(f"line {number}" for number in range(300))
    table = pd.DataFrame(
        {
            "name": list("abcd"),
            "day": pd.date_range("2020-01-01", periods=4),
            "x": [0.0, 5, 9, 0.1],
            "y": [1, 2, 3, 1],
            "vector": [[0, 1], [5, 2], [9, 3], [0.1, 1]],
            "code": [-1, 0, 0xFFFF, -2],
            "digest": [digests.tlsh(it) for it in (sample, sample[::-1], sample.upper(), sample)],
        }
    )
    dd.from_pandas(table, npartitions=4).to_parquet(tmp_path, schema=None)
    frame = dd.read_parquet(tmp_path)
    for column, metric in ((["x", "y"], "l2"), ("vector", "l1"), ("code", "hamming"), ("x", "l2")):
        pairs = nearhash.dask.pairs(frame, column, metric, radius=1, recall=0.9999, key="name")
        assert list(listed(pairs)) == [("a", "d")]
    pairs = nearhash.dask.pairs(frame[["digest", "day"]], "digest", "tlsh", radius=5, key="day")
    assert list(listed(pairs)) == [(table["day"][0], table["day"][3])]
    assert pairs.dtypes["left"] == pairs.compute().dtypes["left"] == frame.dtypes["day"]
    kept = nearhash.dask.dedup(frame[["name", "x"]], "x", "l2", radius=1, recall=1)
    assert kept["name"].compute().tolist() == list("abc")


@pytest.mark.parametrize("recall", [0.9, 1])
def test_an_empty_frame(recall):
    frame, options = frame_of([], [0]), {"radius": 0.5, "recall": recall}
    assert len(nearhash.dask.pairs(frame, "item", "l2", **options)) == 0
    assert len(nearhash.dask.dedup(frame, "item", "jaccard", **options)) == 0


@pytest.mark.parametrize("recall", [0.9, 1])
@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([[0, 1], [1, 1], [2, 1], [np.nan, 1]], "partition 1, row 1 holds NaN at coordinate 0"),
        ([[0, 1], None, [2, 1], [3, 1]], "partition 0, row 1 has no value in the column 'item'"),
        ([[0, 1], [1, 1], [2, 1, 0], [3, 1, 0]], "partition 1, row 0 has (dimension )?3"),
    ],
)
def test_a_bad_record_is_named(items, message, recall, path):
    with pytest.raises(InputError, match=message):
        nearhash.dask.dedup(frame_of(items, 2), "item", "l2", radius=1, recall=recall).compute()
    with pytest.raises(InputError, match=message):
        nearhash.dask.build(frame_of(items, 2), path, "l2", column="item", recall=recall)
    assert list(path.parent.iterdir()) == []


@pytest.mark.parametrize(
    ("codes", "dtype", "dim"),
    [
        (["ff00000000000001", "0000000000000000", "ff00000000000003"], "string", None),
        ([-2, 0, -1], "int32", 32),
        ([-2, 0, -1], "int64", None),
    ],
)
def test_image_hashes_under_uuids(codes, dtype, dim, path):
    ids = [uuid.UUID(int=number) for number in (3, 2, 1)]
    frame = frame_of(range(3), 2, code=pd.array(codes, dtype), id=ids)
    options = {"key": "id", "radius": 1, "dim": dim}
    found = nearhash.dask.pairs(frame, "code", "hamming", **options).compute()
    assert found.to_numpy().tolist() == [[ids[0], ids[2], 1]]
    shards = nearhash.dask.build(frame, path, "hamming", column="code", **options)
    assert list(shards.within(codes[2])) == [(str(ids[2]), 0), (str(ids[0]), 1)]


def test_bad_arguments(path, rng):
    frame = frame_of(["a", "b", "c"], 2, twice=[1, 2, 1], text=pd.array(list("abc"), "string"))
    for arguments, options, message in [
        ((frame.compute(), "item", "jaccard"), {"radius": 0}, "must be a Dask DataFrame"),
        ((frame, "nope", "jaccard"), {"radius": 0}, "one column named 'nope', but its columns"),
        ((frame, "item", "jaccard"), {}, "give a radius or a threshold"),
        ((frame, "item", "dot"), {}, "the metric dot is none"),
        ((frame_of([str({"a"}), "[]"], 1), "item", "jaccard"), {"radius": 0}, "printed tokens"),
        ((frame, "text", "l2"), {"radius": 1}, "holds strings.*convert-string"),
        ((frame_of([str(b"ab")], 1), "item", "hamming"), {"radius": 1}, "convert-string"),
        ((frame, "item", "jaccard"), {"radius": 0, "key": "twice"}, "key 1 belongs to several"),
        ((frame_of(map(str, range(6000))), "item", "jaccard"), {"radius": 1}, "give recall=1"),
    ]:
        with pytest.raises(InputError, match=message):
            nearhash.dask.pairs(*arguments, **options).compute()
    with pytest.raises(InputError, match="key 1 belongs to several"):
        nearhash.dask.build(frame, path, "jaccard", column="item", key="twice")
    with pytest.raises(InputError, match="give the column"):
        nearhash.dask.build(frame, path, "jaccard")
    with pytest.raises(InputError, match="have mounted"):
        nearhash.dask.build(frame["item"], "s3://bucket/shards", "jaccard")
    with pytest.raises(FileNotFoundError):
        nearhash.dask.open(path)
    nearhash.dask.build(frame["item"], path, "jaccard").close()
    with pytest.raises(FileExistsError):
        nearhash.dask.build(frame["item"], path, "jaccard")


@pytest.mark.parametrize("copy", [False, True])
def test_shards_answer_as_one_index(copy, path, rng):
    rows, queries = np.split(clustered("l2", rng, 1020), [1000])
    chunks = (400, 0, 599, 1), (10, 14)
    nearhash.dask.build(da.from_array(rows, chunks), path, "l2", radius=1.5, recall=1).close()
    with nearhash.dask.open(path, copy=copy) as shards, nearhash.create(None, "l2") as index:
        index.add(rows)
        for ours, theirs in [
            (shards.search(queries, 7), index.search(queries, 7, recall=1)),
            (shards.search(iter(queries), among=[3, 999]), index.search(queries, among=[3, 999])),
            (shards.within(queries), index.within(queries, radius=1.5, recall=1)),
            ([shards.search(queries[0], 5000)], [index.search(queries[0], 5000)]),
        ]:
            assert [list(hits) for hits in ours] == [list(hits) for hits in theirs]
            assert {hits.guarantee for hits in ours} == {"exact"}
        assert (len(shards), len(shards.search(rows[:0]))) == (1000, 0)
        with pytest.raises(InputError, match="has 3 coordinates, but dim is 24"):
            shards.search([1, 2, 3])
    with pytest.raises(nearhash.StorageError, match="closed"):
        shards.search(queries)


def test_a_task_that_runs_twice_or_is_cut_short_leaves_one_whole_shard(path, monkeypatch):
    write = _building._write

    def thrice(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(_building, "sync", lambda _: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                write(*arguments)
        return write(*arguments) and write(*arguments)

    monkeypatch.setattr(_building, "_write", thrice)
    frame = frame_of(["a b", "c d", "e f"], [2], name=list("xyz"))
    with dask.config.set(scheduler="synchronous"):
        shards = nearhash.dask.build(frame, path, "jaccard", column="item", key="name")
    assert sorted(it.name for it in path.iterdir()) == ["shard-00000", "shard-00001", "shards.json"]
    assert list(shards.within("e f", radius=0)) == [("z", 0)]
    assert (len(shards), list(path.parent.iterdir())) == (3, [path])


def test_stored_shards_and_damage_to_them(path):
    sample = next(it for it in SAMPLES if it.stem.startswith("tables"))
    path.mkdir()
    expected = unpack(sample, path / "shard-00000")
    manifest = {"format": 1, "id": "a", "items": [len(expected["keys"])]}
    (path / "shards.json").write_text(json.dumps(manifest))
    with nearhash.dask.open(path) as shards:
        answers = shards.within(expected["queries"])
        assert [hits.keys.tolist() for hits in answers] == expected["matches"]
    shards = nearhash.dask.open(path)
    for change, error in [
        ({"format": 2}, nearhash.IncompatibleIndexError),
        ({"items": [-1]}, nearhash.CorruptIndexError),
    ]:
        (path / "shards.json").write_text(json.dumps(manifest | change))
        with pytest.raises(error):
            nearhash.dask.open(path)
    (path / "shards.json").write_text(json.dumps(manifest | {"id": "b"}))
    with pytest.raises(nearhash.StorageError, match="replaced"):
        shards.within(expected["queries"])
    shutil.rmtree(path / "shard-00000")
    with pytest.raises(nearhash.CorruptIndexError, match="missing"):
        shards.within(expected["queries"])


def test_a_missing_extra_says_how_to_install_it():
    code = """
        sys.modules["dask"] = None
        try:
            import nearhash.dask
        except ImportError as error:
            print(json.dumps(str(error)))
    """
    assert "extra [dask]" in in_another_process(code)


def test_shards_are_filtered_and_give_payloads(tmp_path, rng):
    items = scattered("l2", rng, 300).astype(np.float16).astype(np.float32)
    frame = frame_of(items, year=np.arange(300) % 5, other=0)
    options = {"column": "item", "metric": "l2", "dtype": "float16"}
    nearhash.dask.build(frame, tmp_path / "shards", **options, payloads=["year"])
    truth, where = distances("l2", items[0], items[3::5]), {"year": 3}
    with nearhash.dask.open(tmp_path / "shards") as shards:
        hits = shards.search(items[0], 5, where=where, payloads=True)
        assert hits.keys.tolist() == (3 + 5 * truth.argsort()[:5]).tolist()
        assert hits.payloads == [where] * 5
        near = shards.within(items[:1], radius=np.median(truth), where=where)[0]
        assert (len(near), near.payloads) == (30, None)
        with pytest.raises(InputError, match="unknown operator"):
            shards.search(items[0], where={"$nor": []})
    with pytest.raises(InputError, match="one column named 'month'"):
        nearhash.dask.build(frame, tmp_path / "other", **options, payloads=["month"])


@pytest.mark.parametrize("metric", ["overlap", "cosine"])
def test_overlap_and_sparse_vectors_are_joined_exactly(metric, rng):
    items = [it for it in zipfian(metric, rng, 600, vocabulary=10**5) if len(it) > 5]
    truth = all_distances(metric, items, items)
    expected = {pair: truth[pair] for pair in map(tuple, np.argwhere(np.triu(truth <= 0.27, 1)))}
    frame, options = frame_of(items, [0, 100, 100]), {"metric": metric, "threshold": 0.73}
    assert len(expected) > 30
    assert listed(nearhash.dask.pairs(frame, "item", **options)) == pytest.approx(expected)
    kept = nearhash.dask.dedup(frame, "item", **options).compute()
    assert kept.index.tolist() == greedy(len(items), expected)


@pytest.mark.parametrize("metric", ["overlap", "cosine", "dot"])
def test_shards_of_overlap_and_sparse_vectors(metric, path, rng):
    items = zipfian(metric, rng, 320)
    if metric == "dot":
        chunks = da.from_array(matrix_of(items[:300]), chunks=(100, -1), asarray=False)
        shards = nearhash.dask.build(chunks, path, metric=metric)
    else:
        shards = nearhash.dask.build(frame_of(items[:300]), path, column="item", metric=metric)
    with shards:
        truth = np.sort(all_distances(metric, items[300:], items[:300]))[:, :5]
        assert shards.search(items[300:], 5).to_dense()[1] == pytest.approx(truth)


def test_sparse_and_dense_partitions_do_not_mix(path):
    frame, options = frame_of([{0: 1}, {1: 1}, [1, 0], [0, 1]], [2]), {"metric": "cosine"}
    with pytest.raises(InputError, match="partition 1, row 0 is dense"):
        nearhash.dask.pairs(frame, "item", **options, threshold=0.5).compute()
    with pytest.raises(InputError, match="partition 1, row 0 is dense"):
        nearhash.dask.build(frame, path, column="item", **options)


def test_dedup_refuses_a_radius_that_every_pair_is_within(path):
    texts, poles = frame_of(["a", "b"], 2), frame_of([[1.0, 0.0], [-1.0, 0.0]], 2)
    codes = frame_of([b"\0\0", b"\xff\xff"], [0, 1])
    for frame, metric, bound in [
        (texts, "jaccard", {"threshold": 0}),
        (texts, "overlap", {"radius": 1}),
        (poles, "cosine", {"radius": 2}),
        (codes, "hamming", {"radius": 16}),
    ]:
        assert len(nearhash.dask.pairs(frame, "item", metric, recall=1, **bound).compute()) == 1
        for recall in (0.9, 1):
            with pytest.raises(InputError, match="every pair is within"):
                nearhash.dask.dedup(frame, "item", metric, recall=recall, **bound).compute()
    assert len(nearhash.dask.dedup(codes, "item", "hamming", radius=15, recall=1).compute()) == 2
    with pytest.warns(UserWarning, match="every pair is within"):
        nearhash.dask.build(texts, path, "jaccard", column="item", radius=3).close()
