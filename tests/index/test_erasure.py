"""After `optimize`, the file holds nothing of what was removed."""

import re
import subprocess
import threading

import numpy as np
import pytest

import nearhash
from nearhash.plan import Scan, _stored
from support import in_another_process

#: A coordinate that marks the items to be removed.
MARK = np.frombuffer(b"GONE", np.float32)[0]


def traces(path):
    """Read in another process, since closing the file would drop this one's locks on it."""
    contents = subprocess.run(["cat", path / "data.mdb"], capture_output=True, check=True).stdout
    return len(re.findall(b"GONE", contents))


def fill(index, rng, count=3000):
    """Returns the keys to remove, which lie between those to keep."""
    is_gone = rng.random(count) < 0.3
    keys = [f"{row:05} {'GONE' if it else 'kept'}" for row, it in enumerate(is_gone)]
    items = rng.random((count, 8), np.float32)
    items[is_gone, 0] = MARK
    sizes = rng.choice([1, 30, 300, 3000], count, p=[0.5, 0.4, 0.09, 0.01])
    for part in np.array_split(rng.permutation(count), 5):
        index.add(
            items[part], [keys[it] for it in part], payloads=[keys[it] * sizes[it] for it in part]
        )
    return [key for key in keys if "GONE" in key]


@pytest.mark.parametrize("how", ["removed", "in a transaction", "by another process"])
def test_items_keys_and_payloads_are_gone_and_stay_gone(how, path, rng):
    with nearhash.create(path, "l2") as index:
        gone = fill(index, rng)
        kept = {key: index.payload(key) for key in index if "kept" in key}
        if how == "in a transaction":
            with index.transaction():
                index.remove(gone)
                index.optimize()
        else:
            index.remove(gone)
            assert traces(path) > len(gone)
            if how == "removed":
                index.optimize()
            else:
                in_another_process("nearhash.open(sys.argv[1]).optimize()", path)
        assert traces(path) == 0
        # This process's old page buffers would bring them back.
        for step in range(5):
            index.add(
                np.ones((99, 8)),
                [f"{row:05}{step}" for row in range(0, 2970, 30)],
                payloads=[0] * 99,
            )
        assert traces(path) == 0
        index.check()
        assert {key: index.payload(key) for key in kept} == kept


def test_replaced_and_rolled_back_payloads_are_gone(path):
    def roll_back(index):
        with index.transaction():
            index.add(np.ones((3000, 1)), payloads=["GONE" * 900] * 3000)
            raise KeyError

    with nearhash.create(path, "l2") as index:
        index.add([[MARK], [1]], payloads=["GONE", 1])
        index.add([2], 0)
        with pytest.raises(KeyError):
            roll_back(index)
        assert traces(path) > 1000
        index.optimize()
        assert traces(path) == 0


def test_the_terms_of_removed_and_changed_payloads_are_gone(path):
    with nearhash.create(path, "l2") as index:
        index.add(np.ones((2000, 1)), payloads=[{"user": f"GONE {row}"} for row in range(2000)])
        assert traces(path) >= 4000
        index.remove(where={"user": {"$lt": "GONE 11"}})
        index.set_payloads(keys := index.keys(), [{"user": "kept"}] * len(keys))
        index.optimize()
        assert traces(path) == 0


def test_an_earlier_read_keeps_its_commit_until_the_next_optimize(path, rng, monkeypatch):
    began, may_end, found = threading.Event(), threading.Event(), []

    def advise(*question):
        if threading.current_thread() is reader:
            began.set()
            may_end.wait(60)
        return original(*question)

    with nearhash.create(path, "l2", method="cells") as index:
        gone = fill(index, rng)
        index.optimize()
        queries = np.array([index.get(key) for key in gone[:20]])
        # The core asks this in the middle of a handle's first query at another recall.
        original = _stored.advise
        monkeypatch.setattr("nearhash.plan._stored.advise", advise)
        with nearhash.open(path) as other:
            reader = threading.Thread(
                target=lambda: found.extend(other.search(queries, 1, recall=0.99).keys)
            )
            reader.start()
            assert began.wait(30)
            index.remove(gone)
            index.optimize()
            may_end.set()
            reader.join()
        assert found == gone[:20]
        assert traces(path) > 0
        index.optimize()
        assert traces(path) == 0


@pytest.mark.parametrize("is_committed", [False, True])
def test_any_number_of_removals_fit_one_transaction(is_committed, rng):
    """Emptied pages must not fill LMDB's list of 2,047 dirty ones."""
    items, payloads = np.ones((9000, 1)), ["x" * 1200] * 9000
    with nearhash.create(None, "l2", plan=Scan()) as index:
        if is_committed:
            index.add(items, payloads=payloads)
        with index.transaction():
            if not is_committed:
                index.add(items, payloads=payloads)
            for batch in np.array_split(rng.permutation(len(items)), 40):
                index.remove(batch)
        assert len(index) == 0
        index.check()
