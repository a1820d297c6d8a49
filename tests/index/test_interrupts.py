"""Ctrl-C, as a real signal, in calls that would otherwise take minutes."""

import pytest

import nearhash
from nearhash.plan import Scan
from support import in_another_process

INTERRUPT = """
    import os, signal, threading, time
    import numpy as np
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rng, sent = np.random.default_rng(0), []
    index = nearhash.open(sys.argv[1], threads=int(sys.argv[2]))
    {setup}
    before = index.info()["items"], str(index.plan)

    def interrupt():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Timer(0.4, interrupt).start()
    try:
        {call}
    except KeyboardInterrupt:
        delay = time.monotonic() - sent[0]
        print(json.dumps([delay, before == (index.info()["items"], str(index.plan))]))
"""
VECTORS = "items = rng.standard_normal((150_000, 64), np.float32)"
STORED = VECTORS + "; index.add(items)"
#: Every distance is computed in full, and slowly.
SLOW = {"metric": "lp", "p": 1.7, "plan": Scan()}


@pytest.mark.parametrize(
    ("options", "setup", "call", "threads"),
    [
        ({"metric": "l1"}, VECTORS, "index.add(items)", 2),
        ({"metric": "l2", "recall": 1}, VECTORS, "index.add_new(items, radius=1)", 2),
        ({"metric": "jaccard"}, "text = 'ab c ' * 200_000", "index.add([text] * 2000)", 2),
        (SLOW, STORED, "index.pairs(radius=1)", 2),
        (SLOW, STORED, "index.clusters(radius=1)", 1),
        (SLOW, STORED, "index.search(items[:64], 100_000)", 1),
        (SLOW, STORED, "index.search(items[:64], 100_000)", 2),
    ],
    ids=["add", "add_new", "shingling", "pairs", "clusters", "one task", "two tasks"],
)
def test_a_long_call_stops_within_a_second_and_is_undone(path, options, setup, call, threads):
    nearhash.create(path, **options).close()
    delay, is_unchanged = in_another_process(
        INTERRUPT.format(setup=setup, call=call), path, threads
    )
    assert delay < 1
    assert is_unchanged


def test_the_wait_for_another_process_stops_too(path):
    with nearhash.create(path, "l2") as index, index.transaction():
        index.add([1])
        script = INTERRUPT.format(setup="", call="index.add([2])")
        delay, is_unchanged = in_another_process(script, path, 1)
    assert delay < 1
    assert is_unchanged
