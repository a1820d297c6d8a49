"""Tasks, threads and a process write, roll back and are cancelled at random, beside snapshots.

Each *unit* of work adds keys of its own, and may remove those of an earlier unit. It must take
effect whole if it returned, and not at all if it did not.
"""

import asyncio
import contextlib
import itertools
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import nearhash
from support import in_another_process, slow

#: The keys of a unit, which a block adds in two halves.
SIZE = 40


def keys_of(unit):
    return np.arange(SIZE) + SIZE * unit


def add(index, keys):
    items = np.sin(keys[:, None] * np.linspace(0.1, 1, 128))
    index.add(items, keys, payloads=[{"unit": int(key) // SIZE} for key in keys])


def add_units(index, units):
    for unit in units:
        add(index, keys_of(unit))


def units_in(index):
    """Fails unless each is whole."""
    keys = np.sort(index.keys())
    units = keys[::SIZE] // SIZE
    assert np.array_equal(keys, (SIZE * units[:, None] + np.arange(SIZE)).ravel())
    return set(units.tolist())


class Service:
    def __init__(self, index, seed):
        self.index, self.random, self.numbers = index, random.Random(seed), itertools.count()
        #: The units that returned, those whose removal was tried, and those whose removal returned.
        self.done, self.doomed, self.removed = set(), set(), set()
        self.seen, self.blocks, self.outcomes = set(), 0, set()

    def block(self, unit, victim, fails):
        """Yields half-way, for its caller to let others run."""
        with self.index.transaction():
            count = self.index.meta.get("blocks", 0)
            add(self.index, keys_of(unit)[::2])
            yield lambda: add(self.index, keys_of(unit)[1::2])
            self.index.remove(where={"unit": victim})
            assert len(self.index.search(np.ones(128), SIZE + 1, where={"unit": unit})) == SIZE
            self.index.meta["blocks"] = count + 1
            if fails:
                raise ZeroDivisionError

    async def pause(self):
        await asyncio.sleep(self.random.choice([0, 0, 0.001, 0.004]))

    async def block_in_task(self, *plan):
        with contextlib.contextmanager(self.block)(*plan) as add_rest:
            await self.pause()

            async def child():
                await self.pause()
                add_rest()

            await asyncio.create_task(child())

    def block_in_thread(self, *plan):
        with contextlib.contextmanager(self.block)(*plan) as add_rest:
            add_rest()

    async def write(self, pool):
        unit, kind = next(self.numbers), self.random.choice(["add", "block"])
        place, fate = self.random.choice(["task", "thread"]), self.random.random()
        victim = -1
        if kind == "block" and self.done and self.random.random() < 0.5:
            self.doomed.add(victim := self.random.choice(sorted(self.done)))
        plan, in_pool = (unit, victim, fate < 0.25), asyncio.get_running_loop().run_in_executor
        try:
            match kind, place:
                case "add", "task":
                    add(self.index, keys_of(unit))
                case "add", "thread":
                    await in_pool(pool, add, self.index, keys_of(unit))
                case "block", "thread":
                    await in_pool(pool, self.block_in_thread, *plan)
                case "block", "task":
                    task = asyncio.create_task(self.block_in_task(*plan))
                    if fate > 0.7:
                        await self.pause()
                        task.cancel()
                    await task
        except (nearhash.BusyError, ZeroDivisionError, asyncio.CancelledError) as error:
            self.outcomes.add(type(error).__name__)
        else:
            self.outcomes.add(f"{kind} in a {place}")
            self.done.add(unit)
            self.removed.add(victim)
            self.blocks += kind == "block"

    async def read(self):
        done, removed = set(self.done), set(self.removed)
        with self.index.snapshot() as view:
            units, meta, hits = units_in(view), dict(view.meta), list(view.search(np.ones(128)))
            assert done - self.doomed <= units
            assert not units & removed
            self.seen |= units | units_in(self.index)
            await asyncio.sleep(0.02)
            assert await asyncio.to_thread(units_in, view) == units
            assert (dict(view.meta), list(view.search(np.ones(128)))) == (meta, hits)

    async def run(self, steps):
        async def client(pool):
            for _ in range(steps):
                await (self.write(pool) if self.random.random() < 0.8 else self.read())
                await self.pause()

        with ThreadPoolExecutor(3) as pool:
            await asyncio.gather(*(client(pool) for _ in range(6)))


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 20))])
def test_every_write_that_returned_is_there_and_no_other(seed, path):
    theirs = range(10**5, 10**5 + 30)
    with (
        nearhash.create(path, "l2", recall=1, seed=1) as index,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        process.submit(add_units, index, []).result()
        service, other = Service(index, seed), process.submit(add_units, index, theirs)
        asyncio.run(service.run(60))
        other.result()
        index.check()
        assert index.plan.method == "cells"
    script = "print(json.dumps([list(it := nearhash.open(sys.argv[1])), it.meta['blocks']]))"
    keys, blocks = in_another_process(script, path)
    expected = service.done - service.removed | set(theirs)
    assert sorted(keys) == [key for unit in sorted(expected) for key in keys_of(unit)]
    assert service.seen <= service.done | set(theirs)
    assert blocks == service.blocks
    # Each of four kinds of write succeeded, and each of three failures occurred.
    assert len(service.outcomes) == 7
