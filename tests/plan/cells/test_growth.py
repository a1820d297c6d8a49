"""An index that grows by splitting buckets answers like one that was built at once."""

import copy
import itertools

import numpy as np
import pytest

import nearhash
from nearhash import _core
from nearhash._index import connection
from nearhash.plan._cells.calibration import Calibration
from support import METRICS, assert_rate_at_least, distances, in_another_process, slow

FIRST, DIM = 1500, 64


@pytest.fixture(autouse=True)
def early_splits(monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "split_from", FIRST)


@pytest.fixture
def no_drift(monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "slowdown", 1e300)
    monkeypatch.setitem(connection._THRESHOLDS, "misfits", 1e300)


def topical(name, rng, count, spread=0.6, rank=DIM):
    """Items whose topics come one after another, so the first buckets suit few of them."""
    centres = np.random.default_rng(0).standard_normal((30, rank))
    points = centres[np.sort(rng.integers(0, 30, count))] + rng.normal(0, spread, (count, rank))
    if rank < DIM:
        points = points @ np.random.default_rng(0).standard_normal((rank, DIM))
    return np.packbits(points > 0, axis=1) if name == "hamming" else points.astype(np.float32)


def grow(index, items, step=500):
    """Adds `items`, and checks that the first plan lasted."""
    index.add(items[:FIRST])
    index.optimize()
    buckets = index.plan.buckets
    for start in range(FIRST, len(items), step):
        index.add(items[start : start + step])
    assert index._connection.reader().counts().planned == FIRST
    assert index.plan.buckets > buckets
    index.check()


def hits(name, answers, queries, items, k):
    """How many of the answers are as near as the true `k`-th."""
    kth = np.array([np.sort(distances(name, query, items))[k - 1] for query in queries])
    return (answers.to_dense()[1] <= (kth + 1e-6 * abs(kth))[:, None]).sum()


@pytest.mark.usefixtures("no_drift")
@pytest.mark.parametrize("name", ["l2", "cosine", "dot", "hamming", "l1"])
def test_exact_search_misses_nothing_after_splits(name, rng):
    """In few dimensions, the bisectors between centroids rule out most buckets."""
    items = topical(name, rng, 8000, rank=3)
    queries = topical(name, rng, 300, spread=0.8, rank=3)
    with nearhash.create(None, **METRICS[name], method="cells", recall=1, seed=1) as index:
        grow(index, items, step=200)
        assert hits(name, index.search(queries, 20), queries, items, 20) == 20 * len(queries)


@pytest.mark.usefixtures("no_drift")
@pytest.mark.parametrize("name", ["l2", slow("dot"), slow("hamming")])
def test_both_guarantees_hold_after_splits_and_removals(name, rng):
    items, queries = topical(name, rng, 7000), topical(name, rng, 400)
    with nearhash.create(None, name, method="cells", seed=1) as index:
        grow(index, items[:5000])
        index.remove(range(0, 5000, 7))
        for part in np.split(items[5000:], 2):
            index.add(part)
        live = np.delete(items, range(0, 5000, 7), axis=0)
        measured, proven = index.search(queries), index.search(queries, guarantee="proven")
        assert measured.guarantee == "measured"
        assert not np.isin(measured.keys, range(0, 5000, 7)).any()
        assert all(len(set(answer.keys)) == 10 for answer in measured)
        assert hits(name, measured, queries, live, 10) >= 0.94 * 10 * len(queries)
        assert_rate_at_least(hits(name, proven, queries, live, 10), 10 * len(queries), 0.95)


def test_the_buckets_become_as_many_as_a_new_plan_has(rng):
    items = rng.permutation(topical("l2", rng, 12_000))
    with nearhash.create(None, "l2", method="cells", recall=1, seed=1) as index:
        grow(index, items)
        grown = index.plan.buckets
        index.optimize()
        assert grown == pytest.approx(index.plan.buckets, rel=0.05)


def test_a_write_that_triples_the_rows_makes_a_new_plan(rng):
    items = rng.permutation(topical("l2", rng, 5000))
    with nearhash.create(None, "l2", method="cells", recall=1, seed=1) as index:
        grow(index, items[:2000])
        index.add(items[2000:])
        assert index._connection.reader().counts().planned == 5000


def test_copies_that_cannot_be_parted_are_all_found(rng):
    items = rng.permutation(topical("l2", rng, 6000))
    items[FIRST::2] = items[0]
    with nearhash.create(None, "l2", method="cells", recall=1, seed=1) as index:
        grow(index, items)
        assert sorted(index.within(items[0], radius=0).keys) == [0, *range(FIRST, 6000, 2)]


@pytest.mark.usefixtures("no_drift")
def test_every_reader_sees_the_split_buckets(path, rng):
    items = topical("l2", rng, 4000)
    with nearhash.create(path, "l2", method="cells", seed=1) as index, nearhash.open(path) as other:
        grow(index, items[:2000])
        other.search(items[0])
        for part in np.split(items[2000:], 4):
            index.add(part)
        answers = index.search(items[::40]).keys.tolist()
        assert other.search(items[::40]).keys.tolist() == answers
    code = """
        index = nearhash.open(sys.argv[1])
        print(index.search([index.get(key) for key in range(0, 4000, 40)]).keys.tolist())
    """
    assert in_another_process(code, path) == answers


def test_a_split_is_undone_with_its_transaction(rng):
    items = rng.permutation(topical("l2", rng, 3000))
    with nearhash.create(None, "l2", method="cells", seed=1) as index:
        grow(index, items[:2000])
        plan, answers = index.plan, index.search(items[::30]).keys.tolist()

        def write():
            with index.transaction():
                index.add(items[2000:])
                assert index.plan.buckets > plan.buckets
                raise ZeroDivisionError

        with pytest.raises(ZeroDivisionError):
            write()
        assert (index.plan, index.search(items[::30]).keys.tolist()) == (plan, answers)
        index.check()


def test_small_writes_renew_the_calibration_in_turns(rng):
    """By the time that all rows are replaced, so are all surveys."""
    items = rng.permutation(topical("l2", rng, 20_900))

    def queries():
        surveys = Calibration.decode(_core.calibration(index._connection.reader())).surveys
        return {query["score"].tobytes() for survey in surveys.values() for query in survey}

    with nearhash.create(None, "l2", seed=1) as index:
        index.add(items[:9500])
        history = [queries()]
        for start in range(9500, len(items), 380):
            index.add(items[start : start + 380], range(start % 9500, start % 9500 + 380))
            history.append(queries())
    assert all(len(new - old) < 0.4 * len(new) for old, new in itertools.pairwise(history))
    assert history[0].isdisjoint(history[-1])


def test_rows_of_another_kind_make_a_new_plan(rng):
    with nearhash.create(None, "l2", method="cells", seed=1) as index:
        index.add(topical("l2", rng, 4000, spread=0.1, rank=4))
        index.optimize()
        for _ in range(4):
            index.add(rng.standard_normal((500, DIM)))
        assert index._connection.reader().counts().planned > 4000


def test_a_drift_that_goes_on_unseen_makes_a_further_plan(rng, monkeypatch):
    """The rows after the burst are like the first, so only their number counts."""
    monkeypatch.setitem(connection._THRESHOLDS, "slowdown", 1e300)
    items, planned = rng.permutation(topical("l2", rng, 9000)), []
    for burst in (items[4000:4300], rng.standard_normal((300, DIM))):
        with nearhash.create(None, "l2", method="cells", seed=1) as index:
            index.add(items[:4000])
            index.optimize()
            index.add(burst, range(300))
            for start in range(0, 2400, 300):
                index.add(items[5000 + start :][:301], [*range(start, start + 300), 5000 + start])
            planned.append(index._connection.reader().counts().planned)
    assert planned[0] == 4000 < planned[1]


@pytest.mark.parametrize("is_old", [False, True])
def test_cells_given_as_the_plan_are_kept_as_they_are(is_old, rng):
    items, queries = rng.permutation(topical("l2", rng, 4000)), topical("l2", rng, 200)
    with nearhash.create(None, "l2", method="cells", seed=1) as model:
        model.add(items[:2000])
        model.optimize()
        plan = model.plan
    if is_old:
        # As in a plan that was pickled before there was this field.
        plan = copy.copy(plan)
        plan.__setstate__({name: it for name, it in vars(plan._spec).items() if name != "is_fast"})
    with nearhash.create(None, "l2", plan=plan, seed=1) as index:
        for part in np.split(items, 4):
            index.add(part)
        assert index.plan == plan
        assert hits("l2", index.search(queries), queries, items, 10) >= 0.94 * 10 * len(queries)
