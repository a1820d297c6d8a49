"""Creating, reopening, sharing and growing an index."""

import json
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import nearhash
from nearhash import InputError, StorageError, families
from nearhash.plan import Scan, textbook
from support import METHODS, METRICS, clustered, in_another_process, scattered, slow


def test_missing_and_existing_paths(path):
    with pytest.raises(FileNotFoundError):
        nearhash.open(path)
    path.mkdir()
    with pytest.raises(FileNotFoundError):
        nearhash.open(path)
    assert list(path.iterdir()) == []
    nearhash.create(path, "l2").close()
    assert sorted(file.name for file in path.iterdir()) == ["data.mdb", "lock.mdb"]
    for taken in (path, path / "data.mdb"):
        with pytest.raises(FileExistsError):
            nearhash.create(taken, "l2")


def test_exist_ok_compares_only_what_is_given(path):
    with nearhash.create(path, "cosine", threshold=0.8, recall=0.9) as index:
        index.add([1, 2, 3])
    for agreeing in ({}, {"radius": 0.2}, {"threshold": 0.8, "dim": 3, "recall": 0.9}):
        with nearhash.create(path, "cosine", exist_ok=True, **agreeing) as index:
            assert len(index) == 1
    for name, value in {"metric": "l2", "dim": 4, "radius": 0.3, "recall": 0.95, "seed": 1}.items():
        with pytest.raises(InputError, match=f"its {name} is"):
            nearhash.create(path, exist_ok=True, **{"metric": "cosine", name: value})


def test_a_temporary_index_is_removed_on_close():
    with nearhash.create(None, "l2") as index:
        directory = Path(index.info()["path"])
        assert directory.exists()
    assert not directory.exists()
    index.close()
    with pytest.raises(StorageError, match="closed"):
        len(index)


def test_read_only(path):
    with nearhash.create(path, "l2") as writer, nearhash.open(path, readonly=True) as reader:
        writer.add([1, 2])
        assert len(reader.search([1, 2])) == 1
        for write in (lambda: reader.add([1, 2]), lambda: reader.remove(0), reader.optimize):
            with pytest.raises(StorageError, match="read-only"):
                write()


def test_an_index_can_be_deleted_and_made_again_under_an_open_handle(path):
    old = nearhash.create(path, "l2")
    shutil.rmtree(path)
    with nearhash.create(path, "hamming") as new:
        assert new.add(b"a").tolist() == [0]
    with pytest.raises(StorageError, match="replaced"):
        old.add([1])


@pytest.mark.parametrize("content", [b"", b"not an index" * 1000])
def test_other_files_are_not_taken_for_an_index(path, content):
    path.mkdir()
    (path / "data.mdb").write_bytes(content)
    with pytest.raises(nearhash.CorruptIndexError):
        nearhash.open(path)
    assert (path / "data.mdb").read_bytes() == content


ANSWER = """
    import numpy as np
    items, options = np.load(sys.argv[2]), json.loads(sys.argv[3])
    if options["metric"] == "jaccard":
        items = [{f"token {token}" for token in item} for item in items.tolist()]
    with nearhash.create(sys.argv[1], **options, recall=0.5, seed=5, exist_ok=True) as index:
        if not len(index):
            index.add(items[50:], [f"key {row}" for row in range(50, len(items))])
            index.optimize()
        print(json.dumps([(list(h), h.guarantee, h.examined) for h in index.search(items[:50], 3)]))
"""


@pytest.mark.parametrize(
    ("name", "method"), [slow(*it, unless=it[0] in ("l2", "hamming", "jaccard")) for it in METHODS]
)
def test_another_process_gets_identical_answers(tmp_path, name, method, rng):
    items = clustered(name, rng, {"hamming": 40_000}.get(name, 6000) if method == "tables" else 800)
    if name == "jaccard":
        items = [np.resize(list(item), 24) for item in items]
    np.save(file := tmp_path / "items.npy", items)
    options = json.dumps({**METRICS[name], "method": method})

    def answers(directory, hash_seed):
        path = tmp_path / directory
        return in_another_process(ANSWER, path, file, options, PYTHONHASHSEED=hash_seed)

    built = answers("one", "1")
    assert any(guarantee != "exact" for _, guarantee, _ in built)
    assert answers("one", "2") == built
    assert answers("rebuilt", "3") == built


def test_a_reader_follows_the_writes_and_plans_of_another_process(path, rng):
    np.save(items := path.with_suffix(".npy"), clustered("l2", rng, 9600, dim=128))
    add = """
        import numpy
        path, items, start, end = sys.argv[1:]
        nearhash.open(path).add(numpy.load(items)[int(start) : int(end)])
    """
    plans = set()
    with nearhash.create(path, "l2", radius=0.5, method="tables") as index:
        for start, end in [(0, 10), (10, 3100), (3100, 9600)]:
            in_another_process(add, path, items, start, end)
            assert len(index) == end
            found = index.search(np.load(items)[:end], 1, recall=0.9)
            assert found.keys.tolist() == list(range(end))
            plans.add(index.plan)
    assert len(plans) == 3


def test_the_map_grows_by_itself_here_and_after_another_process(path, rng, monkeypatch):
    monkeypatch.setattr("nearhash._index.connection._HEADROOM", 1 << 20)
    items = scattered("l2", rng, 4000, dim=1000)
    with nearhash.create(path, "linf", plan=Scan()) as index:
        index.add(items)
        assert (index.get(3999) == items[-1]).all()
        in_another_process(
            "import numpy; nearhash.open(sys.argv[1]).add(numpy.ones((30_000, 1000)))", path
        )
        assert (index.get(33_999) == 1).all()


def test_small_adds_keep_the_tail_short_and_lose_nothing(rng):
    items = scattered("hamming", rng, 6000)
    plan = textbook(families.BitSampling(192), 6000, 8, 6)
    with nearhash.create(None, "hamming", plan=plan) as index:
        for start in range(0, len(items), 7):
            index.add(items[start : start + 7])
            assert index.info()["tail"] <= 32
        answers = index.within(items)
        assert answers.keys.tolist() == list(range(len(items)))
        assert max(hits.examined for hits in answers) < 100
        assert index.plan == plan


def test_removed_rows_are_dropped_by_themselves(rng):
    with nearhash.create(None, "l2") as index:
        for _ in range(20):
            index.add(scattered("l2", rng, 200), range(200))
            assert index.info()["removed"] < 400


def test_a_transaction_is_seen_only_by_its_thread_until_it_ends(path):
    with nearhash.create(path, "l2") as index, ThreadPoolExecutor(1) as pool:
        with index.transaction():
            index.add([[1], [2]])
            index.remove(0)
            assert index.search([0]).keys.tolist() == [1]
            assert pool.submit(len, index).result() == 0
            assert in_another_process("print(len(nearhash.open(sys.argv[1])))", path) == 0
            waiting = pool.submit(index.add, [3])
        assert waiting.result().tolist() == [2]
        assert list(index) == [1, 2]


def test_small_adds_in_a_transaction_make_the_index_that_one_add_makes(rng):
    items = clustered("l2", rng, 6000, dim=64)
    with nearhash.create(None, "l2", seed=1) as bulk, nearhash.create(None, "l2", seed=1) as small:
        bulk.add(items)
        with small.transaction():
            for part in np.split(items, 600):
                small.add(part)
        assert (small.plan, small.plan.method) == (bulk.plan, "cells")
        assert small.info()["file_bytes"] < 1.3 * bulk.info()["file_bytes"]


def test_reads_in_a_transaction_use_buckets(rng):
    items = clustered("l2", rng, 6000, dim=64)
    with nearhash.create(None, "l2", seed=1) as index, index.transaction():
        for part in np.split(items, 3):
            index.add(part)
        hits = index.search(items[0])
        assert (hits.guarantee, hits.examined < 1000) == ("measured", True)


def test_a_rolled_back_transaction_leaves_not_even_a_dimension():
    with nearhash.create(None, "l2") as index:
        with pytest.raises(ZeroDivisionError), index.transaction():
            index.add([1, 2], "name")[0] and 1 / 0
        assert index.add([1, 2, 3]).tolist() == [0]


def test_a_failed_inner_transaction_cannot_be_committed_by_the_outer():
    def swallow_a_failure(index):
        with index.transaction():
            index.add([1])
            with pytest.raises(ZeroDivisionError), index.transaction():
                index.add([2])[0] and 1 / 0

    with nearhash.create(None, "l2") as index:
        with pytest.raises(StorageError, match="rolled back"):
            swallow_a_failure(index)
        assert len(index) == 0


def test_the_gil_is_released_during_a_query(rng):
    """With switching turned off, this thread runs again only if the core lets go of the GIL."""
    events, interval = [], sys.getswitchinterval()
    with nearhash.create(None, "linf", plan=Scan(), threads=1) as index:
        items = scattered("l2", rng, 4000, dim=64)
        index.add(items)
        search = threading.Thread(target=lambda: (index.search(items), events.append("answered")))
        sys.setswitchinterval(1000)
        try:
            search.start()
            events.append("ran")
            search.join()
        finally:
            sys.setswitchinterval(interval)
    assert events == ["ran", "answered"]


def test_progress_goes_to_standard_error(capsys):
    with nearhash.create(None, **METRICS["l2"]) as index:
        index.add([1], progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err
