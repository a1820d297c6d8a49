"""A transaction belongs to its block and to the tasks that this starts. Nobody waits for ever."""

import asyncio
import contextlib
import contextvars
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import nearhash
from nearhash import BusyError, InputError, StorageError
from support import in_another_process

WRITES = {
    "add": lambda index: index.add([9], 9),
    "add_new": lambda index: index.add_new([9], 9, radius=0),
    "remove": lambda index: index.remove(0),
    "remove where": lambda index: index.remove(where={"a": 1}),
    "set_payloads": lambda index: index.set_payloads(0, 1),
    "calibrate": lambda index: index.calibrate([[1]]),
    "optimize": lambda index: index.optimize(),
    "merge": lambda index: index.merge(nearhash.create(None, "l2")),
    "meta": lambda index: index.meta.update(a=1),
    "transaction": lambda index: index.transaction().__enter__(),
}


@pytest.fixture
def index(path):
    with nearhash.create(path, "l2") as index:
        index.add([0])
        yield index


async def later(call):
    await asyncio.sleep(0)
    return call()


@pytest.mark.parametrize("write", WRITES)
async def test_another_task_reads_the_last_commit_and_is_refused_at_once(write, index):
    def meddle():
        assert (list(index), index.search([1]).keys.tolist()) == ([0], [0])
        with pytest.raises(BusyError, match="to_thread"):
            WRITES[write](index)

    other = asyncio.create_task(later(meddle))
    with index.transaction():
        index.add([1])
        await other
    assert list(index) == [0, 1]


async def test_the_way_out_that_the_message_names_works(index):
    other = asyncio.create_task(asyncio.to_thread(index.add, [2], 2))
    with contextlib.suppress(KeyError), index.transaction():
        index.add([1], 1)
        await asyncio.sleep(0.02)
        raise KeyError
    await other
    assert list(index) == [0, 2]


@pytest.mark.parametrize("is_undone", [False, True])
async def test_the_tasks_that_a_block_starts_are_in_it_while_it_lasts(is_undone, index):
    async def straggler():
        await ended.wait()
        index.add([3], 3)

    ended = asyncio.Event()
    with contextlib.suppress(KeyError), index.transaction():
        last = asyncio.create_task(straggler())
        await asyncio.gather(later(lambda: index.add([1], 1)), later(lambda: index.add([2], 2)))
        assert await asyncio.create_task(later(lambda: list(index))) == [0, 1, 2]
        if is_undone:
            raise KeyError
    ended.set()
    await last
    assert list(index) == ([0, 3] if is_undone else [0, 1, 2, 3])


@pytest.mark.parametrize("writes_again", [False, True])
async def test_a_block_is_not_committed_while_one_that_joined_it_is_half_done(writes_again, index):
    async def inner():
        with index.transaction():
            index.add([1])
            await ended.wait()
            if writes_again:
                index.add([2])

    async def outer():
        with index.transaction():
            tasks.append(asyncio.create_task(inner()))
            await asyncio.sleep(0)

    ended, tasks = asyncio.Event(), []
    with pytest.raises(StorageError, match="await that task"):
        await outer()
    ended.set()
    with pytest.raises(StorageError, match="rolled back"):
        await tasks[0]
    assert index.add([3]).tolist() == [1]


@pytest.mark.parametrize("is_same_handle", [True, False])
async def test_a_thread_that_the_block_awaits_gives_up(is_same_handle, index, path, monkeypatch):
    monkeypatch.setattr("nearhash._index.transactions._STARTED_THREADS_WAIT", 0.05)
    with nearhash.open(path) as other, nearhash.create(None, "l2") as unrelated:
        with index.transaction():
            index.add([1])
            assert await asyncio.to_thread(list, index) == [0]
            await asyncio.to_thread(unrelated.add, [1])
            with pytest.raises(BusyError, match="started inside"):
                await asyncio.to_thread((index if is_same_handle else other).add, [2])
        assert list(index) == [0, 1]


async def test_a_thread_that_the_block_does_not_await_writes_after_it(index):
    with index.transaction():
        started = asyncio.create_task(asyncio.to_thread(index.add, [2]))
        await asyncio.sleep(0.02)
        index.add([1])
    assert (await started).tolist() == [2]


def test_a_generator_may_end_its_block_in_another_context(index):
    def steps():
        with index.transaction():
            yield index.add([1])

    generator = steps()
    contextvars.copy_context().run(next, generator)
    assert list(index) == [0]
    assert next(generator, None) is None
    assert list(index) == [0, 1]


def test_a_block_that_ends_on_another_thread_is_refused_and_undone(index, path):
    block = index.transaction()
    block.__enter__().add([1])
    with ThreadPoolExecutor(1) as pool, pytest.raises(StorageError, match="one thread"):
        pool.submit(block.__exit__, None, None, None).result()
    index.close()
    with nearhash.open(path) as again:
        assert again.add([2]).tolist() == [1]


def test_a_generator_that_is_dropped_in_its_block_says_what_is_undone(index):
    def steps():
        with index.transaction():
            yield

    next(generator := steps())
    index.add([1])
    with pytest.warns(UserWarning, match="undone"):
        generator.close()
    assert list(index) == [0]


@pytest.mark.parametrize("item", [[1, 2], {"a": 1}])
def test_an_export_in_a_transaction_has_its_writes(item, tmp_path):
    with nearhash.create(None, "cosine") as index, index.transaction():
        index.add(item)
        assert index.export(tmp_path / "all.jsonl") == 1


def test_a_busy_process_lets_another_take_its_turns(index, path):
    script = "index = nearhash.open(sys.argv[1], timeout=5); [index.add([1]) for _ in range(20)]"
    with ThreadPoolExecutor(1) as pool:
        other, turns = pool.submit(in_another_process, script, path), 0
        while not other.done():
            with index.transaction():
                turns += 1 < len(index) < 21
                threading.Event().wait(0.03)
        other.result()
    assert turns < 60


def test_closing_the_index_ends_its_transaction_at_once(index, path):
    def close_half_way():
        with index.transaction():
            index.add([1], 1)
            index.close()
            other.add([2], 2)

    with nearhash.open(path) as other:
        with pytest.raises(StorageError, match="closed"):
            close_half_way()
        assert list(other) == [0, 2]


@pytest.mark.parametrize("timeout", [0, 0.03])
@pytest.mark.parametrize("write", WRITES)
def test_a_write_waits_for_another_thread_up_to_its_timeout(write, timeout, index, path):
    with nearhash.open(path, timeout=timeout) as hurried, ThreadPoolExecutor(1) as pool:
        with index.transaction(), pytest.raises(BusyError, match="another thread") as raised:
            pool.submit(WRITES[write], hurried).result()
        assert isinstance(raised.value, TimeoutError)
        assert (list(index), index.meta, hurried.add([1]).tolist()) == ([0], {}, [1])


def test_a_write_waits_for_another_process_up_to_its_timeout(index, path):
    script = """
        import pickle
        try:
            pickle.loads(bytes.fromhex(sys.argv[1])).add([1])
        except nearhash.BusyError as error:
            print(json.dumps(str(error)))
    """
    with nearhash.create(path, "l2", exist_ok=True, timeout=0.05) as hurried, index.transaction():
        assert "another process" in in_another_process(script, pickle.dumps(hurried).hex())
    assert list(index) == [0]


@pytest.mark.parametrize("timeout", [30, float("inf"), None])
def test_a_write_goes_ahead_once_its_turn_comes(timeout, index, path):
    with nearhash.open(path, timeout=timeout) as patient, ThreadPoolExecutor(1) as pool:
        with index.transaction():
            waiting = pool.submit(patient.add, [2])
            threading.Event().wait(0.12)
            index.add([1])
        assert waiting.result().tolist() == [2]


@pytest.mark.parametrize("timeout", [-1, float("nan"), "5", True])
def test_a_bad_timeout_makes_no_index(timeout, path):
    with pytest.raises(InputError, match="timeout"):
        nearhash.create(path, "l2", timeout=timeout)
    assert not path.exists()


def test_a_daemon_thread_in_a_call_lets_the_process_end_quietly(tmp_path):
    script = """
        import numpy, os, threading, time
        os.dup2(os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT), 2)
        index = nearhash.create(None, "lp", p=1.7, plan=nearhash.plan.Scan(), threads=1)
        index.add(items := numpy.random.default_rng(0).random((20_000, 32)))

        class Lingering:
            def __del__(self, sleep=time.sleep):
                sleep(0.3)

        sys.lingering = Lingering()
        threading.Thread(target=index.search, args=[items, 500], daemon=True).start()
        time.sleep(0.1)
    """
    in_another_process(script, tmp_path / "errors")
    assert (tmp_path / "errors").read_text() == ""
