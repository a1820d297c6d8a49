"""A snapshot stays on its commit, and is in nobody's way."""

import os
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import nearhash
from nearhash import StorageError
from nearhash.plan import Scan
from support import clustered, in_another_process


def seen(index, queries):
    keys = index.keys().tolist()
    return (
        (keys, len(index), index.payload(keys), index.get(keys[-1]).tolist(), dict(index.meta)),
        (index.plan, index.info()["items"], index.count(where={"n": {"$lt": 70}})),
        [list(hits) for hits in index.search(queries, 3)],
        (index.pairs(radius=0.1).left.tolist(), index.evaluate(k=2).recall),
    )


def test_every_read_stays_on_the_commit(path, tmp_path, rng):
    items = clustered("l2", rng, 9000, dim=128)
    with nearhash.create(path, "l2", seed=1) as index:
        index.add(items[:3000], payloads=[{"n": n} for n in range(3000)])
        index.meta["round"] = 1
        before = seen(index, items[:20])
        with index.snapshot() as view:
            index.remove(range(2000))
            index.add(items[3000:], range(2500, 8500))
            index.meta["round"] = 2
            in_another_process("nearhash.open(sys.argv[1]).add([1] * 128)", path)
            assert index.plan != before[1][0]
            assert seen(view, items[:20]) == before
            view.check()
            view.backup(tmp_path / "copy")
            assert view.export(tmp_path / "all.jsonl") == 3000
            inner = view.snapshot()
        with inner, nearhash.open(tmp_path / "copy") as copy, nearhash.create(None, "l2") as new:
            assert seen(inner, items[:20]) == seen(copy, items[:20]) == before
            assert new.merge(inner) == 3000
        assert len(index) == 6501


def test_it_refuses_writes_and_pickling_and_ends_alone():
    with nearhash.create(None, "l2") as index:
        index.add([1])
        with index.transaction():
            index.add([2])
            view = index.snapshot()
            assert (list(view), list(index)) == ([0], [0, 1])
            for write in (lambda: view.add([1]), view.meta.clear, view.transaction().__enter__):
                with pytest.raises(StorageError, match="snapshot, which is read-only"):
                    write()
            with pytest.raises(StorageError, match="pickled"):
                pickle.dumps(view)
            view.close()
        with pytest.raises(StorageError, match="closed"):
            len(view)
        assert list(index) == [0, 1]
        view = index.snapshot()
    with view:
        assert list(view.search([0])) == [(0, 1), (1, 2)]


def test_the_file_grows_only_while_it_is_open(path):
    def growth():
        before = index.info()["file_bytes"]
        for _ in range(60):
            index.set_payloads(0, "x" * 20_000)
        return index.info()["file_bytes"] - before

    with nearhash.create(path, "l2") as index:
        index.add([1])
        with index.snapshot() as view:
            assert growth() > 10**6
            with pytest.raises(KeyError) as raised:
                view.get(5)
        # The traceback still holds what the snapshot was made of.
        assert (raised.tb is not None, growth() < 10**5) == (True, True)


def test_the_map_grows_beside_it(path, monkeypatch):
    monkeypatch.setattr("nearhash._index.connection._HEADROOM", 1 << 20)
    grow = "import numpy; nearhash.open(sys.argv[1]).add(numpy.ones((20_000, 1000)))"
    with nearhash.create(path, "l2", plan=Scan(), timeout=0) as index:
        index.add(np.full((100, 1000), 2))
        with index.snapshot() as view:
            first = list(view.search(np.ones(1000)))
            index.add(np.ones((2000, 1000)))
            in_another_process(grow, path)
            assert (len(index), len(view)) == (22_100, 100)
            assert list(view.search(np.ones(1000))) == first


def test_erasure_passes_over_what_it_sees(path):
    holds = "print(json.dumps(b'GONE' in open(sys.argv[1] + '/data.mdb', 'rb').read()))"
    with nearhash.create(path, "l2") as index:
        index.add([[1], [2]], payloads=["GONE", "kept"])
        with index.snapshot() as view:
            index.remove(0)
            index.optimize()
            assert view.payload(0) == "GONE"
            view.check()
        index.optimize()
        index.add([3])
        assert not in_another_process(holds, path)


def test_it_outlasts_the_swap_of_its_index(path, tmp_path):
    with nearhash.create(path, "l2") as old, nearhash.create(tmp_path / "next", "l2") as built:
        old.add([1], "old")
        built.add([1], "new")
        built.close()
        with old.snapshot() as view:
            shutil.rmtree(path)
            (tmp_path / "next").rename(path)
            with nearhash.open(path) as new:
                new.add([2], "newer")
                new.optimize()
                new.remove("new")
                assert (list(view), list(old), list(new)) == (["old"], ["old"], ["newer"])
    assert sorted(it.name for it in path.iterdir()) == ["data.mdb", "lock.mdb"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_forked_child_cannot_use_it_and_does_not_end_it(path):
    script = """
        import os
        index = nearhash.create(sys.argv[1], "l2")
        index.add([1], payloads="first" * 2000)
        with index.snapshot() as view:
            if not os.fork():
                try:
                    len(view)
                except nearhash.StorageError:
                    view.close()
                    index.add([2])
                os._exit(0)
            os.wait()
            for step in range(9):
                index.set_payloads(0, str(step) * 10_000)
            print(json.dumps([len(index), view.payload(0) == "first" * 2000]))
    """
    assert in_another_process(script, path) == [2, True]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_that_of_a_process_without_write_permission_holds_writers_off():
    script = """
        import os, signal, time
        signal.alarm(50)
        owner = nearhash.create(path := sys.argv[1], "l2", timeout=0.05)
        owner.add([1])
        for name in ("data.mdb", "lock.mdb", ""):
            os.chmod(os.path.join(path, name), 0o444 if name else 0o555)
        (ready, tell), (go_on, let) = os.pipe(), os.pipe()
        if not os.fork():
            if os.getuid() == 0:
                os.setuid(65534)
            with (index := nearhash.open(path)).snapshot() as view:
                os.write(tell, b".")
                os.read(go_on, 1)
                # By now a writer is waiting, which must not hold up these reads.
                time.sleep(0.2)
                os._exit(len(view) + len(index))
        os.read(ready, 1)
        try:
            owner.add([2])
        except nearhash.BusyError:
            os.write(let, b".")
        nearhash.open(path).add([3])
        print([os.wait()[1] >> 8, len(owner)])
    """
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o755)
        assert in_another_process(script, Path(scratch, "index")) == [2, 2]
