"""Kills, forks, and many processes and threads on one index."""

import copy
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import nearhash
from nearhash import StorageError
from nearhash.plan import Scan
from support import in_another_process, run_script, scattered

#: Lets a script run a function in a forked child, and wait for it to end well.
FORK = """
    import os, signal, threading, time, traceback, numpy as np
    signal.alarm(100)

    def fork(run):
        if (child := os.fork()) == 0:
            signal.alarm(60)
            try:
                run()
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        return child

    def wait(*children):
        assert [os.waitpid(child, 0)[1] for child in children] == [0] * len(children)

    path, rng = sys.argv[1], np.random.default_rng(0)
"""


def test_a_killed_writer_loses_nothing_that_it_acknowledged():
    hits, unfinished = run_script("kills.py", 36).values()
    assert {"plan", "pack"} & set(unfinished)
    assert sum(hits.values()) == 36
    assert {"add", "optimize"} <= set(hits)


def test_every_query_sees_one_whole_commit_while_the_map_grows_and_the_plan_changes(path):
    script = """
    nearhash._index.connection._HEADROOM = 1 << 20
    marked, done = list(range(-40, 0)), path + ".done"

    def write(writer):
        index, plans = nearhash.open(path, threads=1), set()
        for step in range(1, 13):
            # The marked items move together, and far from all others.
            items = np.vstack([np.full((40, 96), 100 + 2 * step + writer), rng.random((400, 96))])
            first = 10**4 * step + 400 * writer
            index.add(items, [*marked, *range(first, first + 400)])
            plans.add(index.plan)
            # Or a fast machine is done before the readers have looked a few times.
            time.sleep(0.08)
        assert len(plans) > 1

    def read():
        index, failures, seen = nearhash.open(path, threads=1), [], set()

        def ask():
            try:
                last = 0
                while not os.path.exists(done):
                    hits = index.search(np.full(96, 1000), 40)
                    assert sorted(hits.keys) == marked and len(set(hits.distances)) == 1, hits
                    count = len(index)
                    assert count % 400 == 40 and count >= last
                    seen.add(last := count)
                    time.sleep(0.15)
            except BaseException as error:
                failures.append(error)

        threads = [threading.Thread(target=ask) for _ in range(100)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert not failures and len(seen) > 3, (failures, seen)

    with nearhash.create(path, "l2", recall=1) as index:
        index.add(np.full((40, 96), 100), marked)
    readers = fork(read), fork(read)
    time.sleep(0.3)
    wait(fork(lambda: write(0)), fork(lambda: write(1)))
    open(done, "x").close()
    wait(*readers)
    with nearhash.open(path) as index:
        index.check()
        print(len(index))
    """
    assert in_another_process(FORK + script, path) == 40 + 2 * 12 * 400


def test_processes_that_create_one_index_at_once_end_well(tmp_path):
    script = """
    def create(name, exist_ok, start):
        time.sleep(max(0, start - time.time()))
        try:
            nearhash.create(name, "l2", exist_ok=exist_ok).add([1])
        except FileExistsError:
            assert not exist_ok

    for round in range(12):
        name, exist_ok, start = f"{path}/{round}", round % 2 == 0, time.time() + 0.03
        wait(*[fork(lambda: create(name, exist_ok, start)) for _ in range(4)])
        assert len(nearhash.open(name)) == (4 if exist_ok else 1)
        assert sorted(os.listdir(name)) == ["data.mdb", "lock.mdb"]
    print(round)
    """
    assert in_another_process(FORK + script, tmp_path) == 11


def test_a_dead_reader_does_not_keep_pages_from_being_reused(path):
    script = """
    from nearhash.plan import Scan
    index = nearhash.create(path, "lp", p=1.7, plan=Scan(), threads=1)
    index.add(items := rng.random((20_000, 32)))
    child = fork(lambda: index.search(items, 1000))
    time.sleep(0.3)

    def growth():
        before = index.info()["file_bytes"]
        for _ in range(40):
            index.add(items[0], 0)
        return index.info()["file_bytes"] - before

    pinned = growth()
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    print([pinned, growth()])
    """
    pinned, freed = in_another_process(FORK + script, path)
    assert freed < pinned / 10


def test_both_sides_of_a_fork_go_on_while_other_threads_query_write_and_open(path):
    script = """
    index = nearhash.create(path, "l2", method="cells", recall=1)
    index.add(items := rng.random((5000, 32)))
    index.optimize()
    stop, failures = threading.Event(), []

    def repeat(run):
        try:
            while not stop.is_set():
                run()
        except BaseException as error:
            failures.append(error)

    def query():
        assert (index.search(items[:100], 1).keys == np.arange(100)).all()

    def in_child(key):
        query()
        index.add(items[0] + 5, key)
        with nearhash.open(path) as again:
            assert key in again
        wait(fork(query))
        index.close()

    runs = [query, query, lambda: index.add(items[0] + 9, -1)]
    runs.append(lambda: nearhash.create(None, "l1").close())
    threads = [threading.Thread(target=repeat, args=[run]) for run in runs]
    for thread in threads:
        thread.start()
    for key in range(10**6, 10**6 + 15):
        wait(fork(lambda: in_child(key)))
        assert key in index
    stop.set()
    for thread in threads:
        thread.join()
    index.check()
    print(json.dumps([repr(failures), len(index)]))
    """
    assert in_another_process(FORK + script, path) == ["[]", 5016]


def test_a_child_neither_sees_nor_ends_its_parent_s_transaction(path):
    script = """
    index = nearhash.create(None, "l2")
    index.add([1])
    child = None
    try:
        with index.transaction():
            index.add([2])
            if (child := os.fork()) == 0:
                assert len(index) == 1
            else:
                wait(child)
                index.add([3])
    except nearhash.StorageError:
        assert child == 0
        index.close()
        sys.exit()
    index.check()
    print(index.keys().tolist())
    """
    assert in_another_process(FORK + script, path) == [0, 1, 2]


def test_an_index_pickles_as_its_path_and_options(path, rng):
    with nearhash.create(path, "l2") as index:
        index.add(scattered("l2", rng, 1000))
        assert len(pickle.dumps(index)) < 200 + len(str(path))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            assert pool.submit(index.add, np.ones(24)).result().tolist() == [1000]
        assert 1000 in index
    with nearhash.open(path, readonly=True, threads=3) as index, copy.deepcopy(index) as other:
        assert (len(other), other._connection.threads) == (1001, 3)
        with pytest.raises(StorageError, match="read-only"):
            other.remove(0)
    with pytest.raises(StorageError, match="closed"):
        pickle.dumps(index)


def test_threads_share_one_handle(path):
    def work(thread):
        for step in range(15):
            key = 100 * thread + step
            index.add([key, 0], key)
            assert list(index.search([key, 0], 1)) == [(key, 0)]

    with nearhash.create(path, "l2") as index, ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))
        assert len(index) == 120


def test_handles_on_one_index_are_independent(path, tmp_path):
    first = nearhash.create(path, "l2")
    (tmp_path / "link").symlink_to(path)
    with nearhash.open(path) as second, nearhash.open(tmp_path / "link") as third:
        first.add([1])
        first.close()
        second.add([2])
        second.close()
        assert third.add([3]).tolist() == [2]
        # The locks are still there: another process's write must wait for this one's.
        with third.transaction():
            third.add([4])
            probe = """
                import fcntl, pytest
                with pytest.raises(OSError), open(sys.argv[1], "r+b") as file:
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            """
            nearhash.open(path).check()
            for name in ("data.mdb", "lock.mdb"):
                in_another_process(probe, path / name)


def test_closing_lets_a_query_on_another_thread_finish(rng):
    items, started = scattered("l2", rng, 3000, dim=64), threading.Event()
    index = nearhash.create(None, "l1", plan=Scan(), threads=1)
    index.add(items)

    def ask():
        started.set()
        return index.search(items, 1)

    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(ask)
        started.wait()
        threading.Event().wait(0.05)
        index.close()
        assert (answer.result().keys == np.arange(3000)).all()
    calls = [len, list, nearhash.Index.check, nearhash.Index.info, nearhash.Index.optimize]
    for call in [*calls, lambda it: it.search(items[0]), lambda it: it.add(items[0])]:
        with pytest.raises(StorageError, match="closed"):
            call(index)


def test_closing_lets_a_write_on_another_thread_finish(path):
    index = nearhash.create(path, "l2")
    with nearhash.open(path) as other, ThreadPoolExecutor(1) as pool:
        with other.transaction():
            waiting = pool.submit(index.add, [1])
            threading.Event().wait(0.2)
            index.close()
        assert (waiting.result().tolist(), len(other)) == ([0], 1)


def test_a_file_replaced_beside_a_lock_in_use_is_refused(path, tmp_path):
    with nearhash.create(path, "l2") as index:
        index.backup(tmp_path / "old")
        for _ in range(5):
            index.add([1])
        (tmp_path / "old" / "data.mdb").replace(path / "data.mdb")
        script = """
            try:
                nearhash.open(sys.argv[1])
            except nearhash.StorageError as error:
                print(json.dumps(str(error)))
        """
        assert "close the index in every process" in in_another_process(script, path)
    with nearhash.open(path) as index:
        assert len(index) == 0
