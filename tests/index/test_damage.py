"""Files that are cut short, foreign or damaged."""

import os

import lmdb
import numpy as np
import pytest

import nearhash
from nearhash import CorruptIndexError
from reader import checksum
from support import run_script, scattered


@pytest.fixture
def items(path, rng):
    items = scattered("l2", rng, 3000, dim=64)
    with nearhash.create(path, "l2", radius=1, method="tables") as index:
        index.add(items, payloads=[f"payload {row}" for row in range(3000)])
        index.optimize()
    return items


def flip(path, content):
    """Changes a bit wherever the file holds `content`."""
    data = (path / "data.mdb").read_bytes()
    assert content in data
    (path / "data.mdb").write_bytes(data.replace(content, bytes([content[0] ^ 1]) + content[1:]))


def stored(path, database, key):
    with lmdb.open(str(path), max_dbs=5, lock=False, readonly=True) as env:
        database = env.open_db(database, create=False)
        with env.begin(db=database) as txn:
            return txn.get(key) if key else list(txn.cursor())[-4][1]


def test_a_truncated_file_is_refused_and_left_alone(path, items, tmp_path):
    with nearhash.open(path) as index:
        index.backup(path := tmp_path / "copy")
    data = (path / "data.mdb").read_bytes()
    for size in (0, 1, 100, 4096, 4300, 8192, len(data) // 2, len(data) - 4096, len(data) - 1):
        (path / "data.mdb").write_bytes(data[:size])
        with pytest.raises(CorruptIndexError, match=r"truncated|empty"):
            nearhash.open(path)
        assert (path / "data.mdb").read_bytes() == data[:size]


def test_check_sees_that_a_file_was_cut_short_while_open(path, items):
    with nearhash.open(path) as index:
        for size in (100_000, 0):
            os.truncate(path / "data.mdb", size)
            with pytest.raises(CorruptIndexError, match="truncated"):
                index.check()


@pytest.mark.parametrize("name", [None, b"meta", b"other"])
def test_another_program_s_lmdb_is_refused_and_left_alone(path, name):
    with lmdb.open(str(path), max_dbs=2) as env, env.begin(write=True) as txn:
        txn.put(b"key", b"value", db=name and env.open_db(name, txn=txn))
    data = (path / "data.mdb").read_bytes()
    with pytest.raises(CorruptIndexError):
        nearhash.open(path)
    assert (path / "data.mdb").read_bytes() == data


@pytest.mark.parametrize("row", [5, 2999], ids=["a full block", "the last block"])
def test_a_damaged_item_is_found_and_never_gets_a_new_checksum(path, items, row, tmp_path):
    flip(path, items[row, :4].tobytes())
    with nearhash.open(path) as index, nearhash.create(None, "l2") as other:
        index.remove(0)
        index.add(items[0])
        for call in (
            index.check,
            index.optimize,
            lambda: index.backup(tmp_path / "copy"),
            lambda: other.merge(index),
        ):
            with pytest.raises(CorruptIndexError, match=r"fails its checksum$"):
                call()
        assert (len(index), len(other), (tmp_path / "copy").exists()) == (3000, 0, False)


def test_a_damaged_payload_is_never_returned(path, items):
    flip(path, b"payload 1234")
    with nearhash.open(path) as index:
        for call in (index.check, lambda: index.payload(1234)):
            with pytest.raises(CorruptIndexError, match="a payload fails its checksum"):
                call()
        index.remove(1234)
        index.check()


@pytest.mark.parametrize(
    "where", [(b"columns", None), (b"meta", b"plan"), (b"meta", b"array/offsets")]
)
def test_damaged_buckets_are_rebuilt_from_the_items(path, items, where, cli):
    flip(path, stored(path, *where)[-30:])
    with (
        nearhash.open(path) as index,
        pytest.raises(CorruptIndexError, match=r"optimize\(\) rebuilds"),
    ):
        index.check()
    assert "--repair rebuilds" in cli("check", path, status=1)
    assert cli("check", path, "--repair", "--json") == {"status": "repaired", "items": 3000}
    with nearhash.open(path) as index:
        assert (index.within(items).keys == np.arange(3000)).all()


def test_damaged_terms_are_rebuilt_from_the_payloads(path, cli):
    with nearhash.create(path, "l2") as index:
        index.add(np.zeros((900, 1)), payloads=[{"user": f"u{row}"} for row in range(900)])
    flip(path, b"\x03u77")
    assert "--repair rebuilds" in cli("check", path, status=1)
    assert cli("check", path, "--repair", "--json")["status"] == "repaired"
    with nearhash.open(path) as index:
        assert index.keys(where={"user": "u77"}).tolist() == [77]


def test_a_bucket_under_a_wrong_key_is_swept_away(path, items):
    with lmdb.open(str(path), max_dbs=5, lock=False) as env:
        columns = env.open_db(b"columns")
        with env.begin(write=True, db=columns) as txn:
            key, _ = list(txn.cursor())[-1]
            txn.put(b"\x40" + key[1:], txn.pop(key))
    with nearhash.open(path) as index:
        with pytest.raises(CorruptIndexError, match="rebuilds"):
            index.check()
        index.optimize()
        index.check()


def test_calibration_queries_that_were_cut_short_are_found_and_can_be_replaced(path, rng):
    items = scattered("l2", rng, 3000, dim=64)
    with nearhash.create(path, "l2", method="cells") as index:
        index.add(items)
        index.calibrate(items[:100])
    queries = stored(path, b"meta", b"queries")[:1000]
    with lmdb.open(str(path), max_dbs=5, lock=False) as env:
        meta = env.open_db(b"meta")
        with env.begin(write=True, db=meta) as txn:
            txn.put(b"queries", queries + checksum(b"queries", queries))
    with nearhash.open(path) as index:
        for call in (index.check, index.optimize):
            with pytest.raises(CorruptIndexError, match=r"queries given to calibrate"):
                call()
        index.calibrate(items[:100])
        index.check()


def test_a_damaged_lock_file_is_set_up_again(path, items, rng):
    (path / "lock.mdb").write_bytes(rng.bytes(1000))
    with nearhash.open(path) as index:
        assert index.remove(0) == 1


@pytest.mark.parametrize(("target", "count"), [("pages", 120), ("values", 120), ("files", 500)])
def test_fuzzing_finds_nothing(target, count):
    outcomes = run_script("fuzz.py", target, count)
    assert count / 5 < outcomes["refused"] < count
