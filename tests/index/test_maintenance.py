"""`backup`, `merge`, and the size of the file under churn."""

import threading

import numpy as np
import pytest

import nearhash
from nearhash import InputError
from support import scattered, slow


def test_a_backup_is_one_whole_commit_while_another_thread_writes(path, tmp_path):
    stop = threading.Event()

    def write():
        for step in range(1, 10**6):
            index.add(np.full((300, 64), step), range(300), payloads=[step] * 300)
            if stop.is_set():
                return

    with nearhash.create(path, "l2") as index:
        index.add(np.zeros((300, 64)), payloads=[0] * 300)
        (writer := threading.Thread(target=write)).start()
        try:
            for number in range(10):
                index.backup(tmp_path / str(number))
                while index.payload(0) <= number:
                    stop.wait(0.001)
        finally:
            stop.set()
            writer.join()
    steps = set()
    for number in range(10):
        with nearhash.open(tmp_path / str(number)) as copy:
            copy.check()
            (step,) = {copy.payload(key) for key in copy} | {copy.get(key)[0] for key in copy}
            steps.add(step)
    assert len(steps) > 1


def test_a_backup_is_compact_and_answers_alike(path, tmp_path, rng, cli):
    items = scattered("l2", rng, 6000, dim=100)
    with nearhash.create(path, "l2", recall=1) as index:
        index.add(items)
        index.remove(range(2000, 6000))
        facts = cli("backup", path, tmp_path / "copy", "--json")
        assert facts["file_bytes"] < min(index.info()["file_bytes"] / 2, 1.8 * items[:2000].nbytes)
        with nearhash.open(tmp_path / "copy") as copy:
            assert copy.plan == index.plan
            assert (copy.search(items[:50]).keys == index.search(items[:50]).keys).all()
            assert copy.add(items[0]).tolist() == [6000]
        for taken in (path, tmp_path / "copy"):
            with pytest.raises(FileExistsError):
                index.backup(taken)
    assert cli("check", tmp_path / "copy", "--json") == {"status": "sound", "items": 2001}


@pytest.mark.parametrize("name", ["cosine", "hamming", "jaccard"])
@pytest.mark.parametrize(("on_conflict", "taken"), [("keep", 200), ("replace", 300)])
def test_merge(name, on_conflict, taken, path, rng):
    ours, theirs = scattered(name, rng, 300, dim=5), scattered(name, rng, 301, dim=5)
    keys = [f"k{row}" for row in range(501)]
    with nearhash.create(None, name) as index, nearhash.create(path, name, recall=1) as other:
        index.add(ours, keys[:300], payloads=["ours"] * 300)
        other.add(theirs, keys[200:], payloads=[None, "theirs"] * 150 + [0])
        other.remove("k500")
        with index.transaction():
            with pytest.raises(InputError, match='key "k200" is in both'):
                index.merge(other)
            assert index.merge(path, on_conflict=on_conflict) == taken
        assert (len(index), len(other)) == (500, 300)
        winner = theirs[0] if on_conflict == "replace" else ours[200]
        for item, key in [(ours[0], "k0"), (winner, "k200"), (theirs[299], "k499")]:
            assert next(iter(index.search(item, 1))) == (key, pytest.approx(0, abs=1e-12))
        expected = ["ours", "ours" if on_conflict == "keep" else None, "theirs"]
        assert [index.payload(key) for key in ("k0", "k200", "k499")] == expected
        index.check()


def test_merged_keys_do_not_recur():
    with nearhash.create(None, "l2") as index, nearhash.create(None, "lp", p=2) as other:
        assert index.merge(other) == 0
        other.add([[1], [2]], [5, 70])
        assert index.merge(other) == 2
        assert index.add([3]).tolist() == [71]


def test_what_cannot_be_merged(path):
    with nearhash.create(path, "l2") as index:
        index.add([1, 2])
        for metric, item, key, message in [
            ("l1", [1, 2], 1, "the metric l1, but this one l2"),
            ("l2", [1, 2, 3], 1, "dim 3, but this one has dim 2"),
            ("l2", [1, 2], "a", "keys are str, but this index has int keys"),
        ]:
            with nearhash.create(None, metric) as other:
                other.add(item, key)
                with pytest.raises(InputError, match=message):
                    index.merge(other)
        for other, message in [(index, "into itself"), (path, "into itself"), (5, "other must be")]:
            with pytest.raises(InputError, match=message):
                index.merge(other)
        assert len(index) == 1
    texts, letters = (
        nearhash.create(None, "jaccard", shingles=it) for it in (None, nearhash.chars())
    )
    with texts, letters, pytest.raises(InputError, match="the shingles chars"):
        texts.merge(letters)


@pytest.mark.parametrize("batches", [1, slow(3), slow(10)])
@pytest.mark.parametrize(
    ("name", "dim", "options"),
    [slow("l2", 128, {"recall": 1}), ("hamming", 32, {"radius": 15, "method": "covering"})],
)
def test_replacing_every_row_ten_times_at_most_triples_the_file(name, dim, options, batches, rng):
    count = 6000 if name == "l2" else 40_000
    items = scattered(name, rng, count, dim)
    with nearhash.create(None, name, **options) as index:
        index.add(items)
        fresh = index.info()["file_bytes"]
        for _ in range(10):
            for keys in np.array_split(rng.permutation(count), batches):
                index.add(items[keys], keys)
        assert index.info()["file_bytes"] <= 3 * fresh
        index.check()
