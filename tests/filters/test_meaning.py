"""Which items pass a filter, against `evaluator.py`."""

import collections
import datetime
import decimal
import shutil
import tempfile
import uuid

import numpy as np
import pandas as pd
import pytest
from evaluator import ORDERS, elements, passes
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import nearhash
from nearhash import InputError
from samples import SAMPLES, unpack
from support import slow

# Random filters seldom suit their fields. `test_mismatches.py` has those warnings.
pytestmark = pytest.mark.filterwarnings("ignore:the field .* (holds|has) ")

#: Few, so that filters and payloads meet, and each at an edge of how terms are stored.
LONG = "x" * 47
NAMES = st.sampled_from(["a", "b", "a.b", "a.b.a", "b.", "", "é\ud800", "n" * 600])
ORDERED = st.sampled_from(
    [
        *(False, True, 0, -0.0, 1, 1.0, 0.5, -3, 1e300),
        *(2**53, 2.0**53, 2**53 + 1, -(2**63), 2**63 - 1, 2.0**63, 2**64 + 1),
        *("", "1", "a", "a\0", 'a"', "\ud800", "\uffff", "😀"),
        *(LONG[:-1], LONG, f"{LONG}a", f"{LONG}b", f"{LONG}ab", f"{LONG[:-1]}y"),
    ]
)
TEXTS = ORDERED.filter(lambda it: isinstance(it, str))
VALUES = st.recursive(
    st.none() | ORDERED,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=5,
)
#: More fields than get terms, and more elements.
CROWD = {f"f{number}": number for number in range(300)}
PAYLOADS = st.one_of(
    *[st.dictionaries(NAMES, VALUES, min_size=1, max_size=4)] * 4,
    st.dictionaries(NAMES, VALUES, max_size=2).map(lambda it: CROWD | it),
    st.lists(VALUES, max_size=2).map(lambda it: {"a": [*range(300), *it]}),
    VALUES,
)
TESTS = st.recursive(
    st.dictionaries(st.sampled_from(list(ORDERS)), ORDERED, min_size=1, max_size=2)
    | st.dictionaries(st.sampled_from(["$eq", "$ne", "$contains"]), VALUES, min_size=1, max_size=1)
    | st.dictionaries(
        st.sampled_from(["$in", "$nin", "$contains_any"]), st.lists(VALUES), min_size=1, max_size=1
    )
    | st.dictionaries(st.sampled_from(["$prefix", "$substring"]), TEXTS, min_size=1, max_size=1)
    | st.fixed_dictionaries({"$exists": st.booleans()}),
    lambda inner: st.fixed_dictionaries({"$not": inner}),
    max_leaves=2,
)
FILTERS = st.recursive(
    st.dictionaries(NAMES, TESTS | VALUES, max_size=2),
    lambda inner: (
        st.fixed_dictionaries({"$not": inner})
        | st.dictionaries(st.sampled_from(["$and", "$or"]), st.lists(inner, max_size=3), min_size=1)
    ),
    max_leaves=3,
)


def probes(payload):
    """Filters that are about this very payload."""
    for name, value in list(payload.items())[-4:] if isinstance(payload, dict) else ():
        yield {name: {"$eq": value}}
        if isinstance(value, dict):
            yield from ({f"{name}.{a}": b} for it in probes(value) for a, b in it.items())
        elif isinstance(value, list):
            yield from ({name: {"$contains": it}} for it in value[-3:])
            for inner in (it for it in value[-3:] if isinstance(it, dict)):
                yield from ({f"{name}.{a}": {"$contains_any": [b, 0]}} for a, b in inner.items())
        elif value is not None:
            yield from ({name: {order: value}} for order in ORDERS)
        if isinstance(value, str):
            yield from ({name: {"$prefix": value[:-1]}}, {name: {"$substring": value[-2:]}})


def assert_counts(index, payloads, name):
    values = [elements(it, name) for it in payloads]
    if any(isinstance(it, list | dict) for own in values for it in own):
        with pytest.raises(InputError, match="cannot be counted"):
            index.count_by(name)
    elif any(values):
        typed = ({(isinstance(it, bool), it) for it in own} for own in values)
        assert index.count_by(name) == collections.Counter(it for own in typed for _, it in own)


def assert_agrees(index, model, filters):
    for where in filters:
        verdicts = {id(payload): passes(payload, where) for payload in model.values()}
        expected = [key for key, payload in model.items() if verdicts[id(payload)]]
        assert index.keys(where=where).tolist() == expected, where
        assert index.count(where=where) == len(expected)


@settings(max_examples=120)
@given(st.lists(PAYLOADS, min_size=1, max_size=12), st.lists(FILTERS, max_size=6))
def test_any_filter_on_any_payloads(payloads, filters):
    with nearhash.create(None, "l2") as index:
        index.add(np.zeros((len(payloads), 1)), payloads=payloads)
        filters += [where for payload in payloads for where in probes(payload)]
        assert_agrees(index, dict(enumerate(payloads)), filters)
        for name in ("a", "b", "a.b", "n" * 600):
            assert_counts(index, payloads, name)


class Histories(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.path = tempfile.mkdtemp()
        self.index = nearhash.create(self.path, "l2")
        self.model, self.transaction, self.saved = {}, None, None

    def teardown(self):
        if self.transaction:
            self.end(keeps=False)
        self.index.check()
        self.index.close()
        shutil.rmtree(self.path)

    @initialize(palette=st.lists(PAYLOADS, min_size=4, max_size=4), where=FILTERS)
    def choose(self, palette, where):
        self.palette = palette + [{"n": number} for number in range(12)]
        self.filters = [where, {"n": {"$gte": 3, "$lt": 9}}, {"n": {"$nin": [1, 5]}}]
        self.filters += [where for it in palette for where in list(probes(it))[:2]]

    def drawn(self, seed, count, among=range(4000)):
        rng = np.random.default_rng(seed)
        keys = rng.permutation(list(among))[:count].tolist()
        return keys, [self.palette[it] for it in rng.integers(len(self.palette), size=len(keys))]

    @rule(seed=st.integers(0, 999), count=st.sampled_from([1, 30, 600, 2500]), merges=st.booleans())
    def add_or_replace(self, seed, count, merges):
        keys, payloads = self.drawn(seed, count)
        with nearhash.create(None, "l2") as other:
            (other if merges else self.index).add(np.zeros((count, 1)), keys, payloads=payloads)
            self.index.merge(other, on_conflict="replace")
        for key, payload in zip(keys, payloads, strict=True):
            self.model.pop(key, None)
            self.model[key] = payload

    @rule(seed=st.integers(0, 999), count=st.sampled_from([1, 100, 520]))
    def set_payloads(self, seed, count):
        keys, payloads = self.drawn(seed, count, self.model)
        self.index.set_payloads(keys, payloads)
        self.model.update(zip(keys, payloads, strict=True))

    @rule(seed=st.integers(0, 999), count=st.sampled_from([1, 200]))
    def remove(self, seed, count):
        keys, _ = self.drawn(seed, count, self.model)
        assert self.index.remove(keys) == len([self.model.pop(key) for key in keys])

    @rule(number=st.integers(0, 11))
    def remove_where(self, number):
        gone = [key for key, payload in self.model.items() if passes(payload, {"n": number})]
        assert self.index.remove(where={"n": number}) == len([self.model.pop(it) for it in gone])

    @precondition(lambda self: not self.transaction)
    @rule(optimizes=st.booleans())
    def reopen(self, optimizes):
        if optimizes:
            self.index.optimize()
        self.index.close()
        self.index = nearhash.open(self.path)

    @precondition(lambda self: not self.transaction)
    @rule()
    def begin(self):
        self.transaction, self.saved = self.index.transaction(), dict(self.model)
        self.transaction.__enter__()

    @precondition(lambda self: self.transaction)
    @rule(keeps=st.booleans())
    def end(self, keeps):
        self.transaction.__exit__(*([None] * 3 if keeps else [KeyError, KeyError(), None]))
        self.transaction, self.model = None, self.model if keeps else self.saved

    @invariant()
    def agrees_with_the_model(self):
        distinct = {id(it): it for it in self.palette}
        for where in self.filters:
            verdicts = {name: passes(payload, where) for name, payload in distinct.items()}
            expected = [key for key, payload in self.model.items() if verdicts[id(payload)]]
            assert self.index.keys(where=where).tolist() == expected, where
        assert_counts(self.index, self.model.values(), "n")


@pytest.mark.parametrize("examples", [12, slow(300)])
def test_filters_through_any_history(examples):
    chosen = settings(settings.default, max_examples=examples, stateful_step_count=20)
    run_state_machine_as_test(Histories, settings=chosen)


def test_ranges_over_several_segments_with_changed_payloads(path, rng):
    """These are long enough to be found from the checkpoints."""
    values = rng.integers(-5000, 5000, 60_000)
    with nearhash.create(path, "l2", plan=nearhash.plan.Scan()) as index:
        for rows in np.split(np.arange(60_000), [48_001, 57_003, 59_700]):
            index.add(np.zeros((len(rows), 1)), payloads=pd.DataFrame({"n": values[rows]}))
            changed = rng.choice(rows[-1], 700, replace=False)
            values[changed] = rng.integers(-5000, 5000, 700)
            index.set_payloads(changed, pd.DataFrame({"n": values[changed]}))
        for low, high in np.sort(rng.integers(-5100, 5100, (60, 2))):
            expected = np.flatnonzero((low < values) & (values <= high))
            assert np.array_equal(index.keys(where={"n": {"$gt": low, "$lte": high}}), expected)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda it: f"{it.parent.name}/{it.stem}")
def test_a_stored_index_is_filtered_without_being_changed(sample, path):
    expected, where = unpack(sample, path), {"row": {"$gte": 100, "$lt": 120}}
    before = (path / "data.mdb").read_bytes()
    with nearhash.open(path, readonly=True) as index:
        model = {key: index.payload(key) for key in index}
        assert_agrees(index, model, [where, {"row": {"$exists": False}}])
        hits = index.search(expected["queries"], 30, where=where, payloads=True)[0]
        assert sorted(it["row"] for it in hits.payloads) == sorted({*range(100, 120)} - {107})
    assert (path / "data.mdb").read_bytes() == before
    with nearhash.open(path) as index:
        index.optimize()
        assert_agrees(index, model, [where])


def test_operands_are_read_as_payloads_are():
    day, name = datetime.date(2021, 3, 4), uuid.UUID(int=5)
    with nearhash.create(None, "l2") as index:
        payloads = [{"day": day, "id": name, "n": decimal.Decimal("1.5")}, {"day": "2020-12-31"}]
        index.add([[0], [1]], payloads=payloads)
        for where in (
            {"day": {"$gt": datetime.date(2021, 1, 1)}},
            {"day": np.datetime64(day)},
            {"id": {"$in": {name}}},
            {"n": np.float32(1.5)},
            {"n": {"$in": np.arange(0, 2, 0.5)}},
            {"n": {"$in": pd.Series([1.5])}},
            {"id": {"$in": {str(name): 1}.keys()}},
        ):
            assert index.keys(where=where).tolist() == [0]


def test_names_and_values_are_only_data():
    texts = ['") or true', "a' OR '1'='1", "$ne", "{}", "*", "\\", "\0"]
    with nearhash.create(None, "l2") as index:
        index.add(np.zeros((7, 1)), payloads=[{"user": text, f"_{text}": 1} for text in texts])
        for row, text in enumerate(texts):
            assert index.keys(where={"user": text}).tolist() == [row]
            assert index.keys(where={f"_{text}": 1}).tolist() == [row]
        assert index.count(where={"user": {"$eq": {"$ne": None}}}) == 0


def test_a_long_list_of_values():
    with nearhash.create(None, "l2") as index:
        index.add(np.zeros((5000, 1)), payloads=[{"n": 7 * row} for row in range(5000)])
        assert index.count(where={"n": {"$in": list(range(0, 200_000, 2))}}) == 2500


@pytest.mark.parametrize("length", [40, 47, 100, 191, 1000, 4000])
def test_strings_with_a_long_common_start(length, rng):
    start = "p" * length
    names = [f"{start}{number:05}{'s' * (number % 3 * 90)}" for number in rng.permutation(1500)]
    payloads = [{"name": name, "names": [name]} for name in names] + [{"name": "q"}, {"name": "p"}]
    with nearhash.create(None, "l2") as index:
        for part in (slice(1100), slice(1100, None)):
            index.add(np.zeros((len(payloads[part]), 1)), payloads=payloads[part])
        filters = [{"name": {"$gte": start + "004", "$lt": start + "00713"}}]
        filters += [{"name": {order: it}} for order in ORDERS for it in (names[0], start, "pp")]
        filters += [{"name": names[7]}, {"name": {"$in": [*names[::99], "q"]}}]
        filters += [{"names": {"$contains": names[1200]}}, {"name": {"$exists": True}}]
        filters += [{"name": {"$prefix": start + "007"}}, {"name": {"$substring": "77s"}}]
        assert_agrees(index, dict(enumerate(payloads)), filters)
        assert_counts(index, payloads, "names")


def test_many_names_cost_little_room(path):
    """Each has a name of its own."""
    payloads = [{f"{row}-{number}": 0 for number in range(5000)} for row in range(40)]
    with nearhash.create(path, "l2") as index:
        index.add(np.zeros((40, 1)), payloads=payloads)
        index.optimize()
        assert index.keys(where={"7-4999": 0}).tolist() == [7]
        assert index.info()["file_bytes"] < 2 * len(str(payloads))


def nested(depth):
    return {"a": 1} if depth == 0 else {"$not": nested(depth - 1)}


def circular():
    where = {"$or": []}
    where["$or"] += [where, where]
    return where


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("a = 1", r"where must be a dictionary"),
        ({1: 2}, r"where\[1\] is no field"),
        ({"$nor": []}, r"where\['\$nor'\] is an unknown operator"),
        ({"a": {"$regex": "x"}}, r"where\['a'\]\['\$regex'\] is an unknown operator"),
        ({"a": {"$gt": 1, "b": 2}}, r"where\['a'\]\['b'\] is an unknown operator"),
        ({"$or": {"a": 1}}, r"where\['\$or'\] must be a list of filters"),
        ({"$or": [{}, 5]}, r"where\['\$or'\]\[1\] must be a dictionary"),
        ({"$and": [{"a": {"$in": "xy"}}]}, r"\[0\]\['a'\]\['\$in'\] must be a list of values"),
        ({"a": {"$in": [1, object()]}}, r"where\['a'\]\['\$in'\]\[1\] is not JSON"),
        ({"a": float("nan")}, r"where\['a'\] is not JSON"),
        ({"a": {"$lt": None}}, r"\['\$lt'\] must be a number, a str or a date"),
        ({"a": {"$gte": [1]}}, r"\['\$gte'\] must be a number"),
        ({"a": {"$exists": 1}}, r"\['\$exists'\] must be True or False"),
        ({"a": {"$not": 1}}, r"\['\$not'\] must be like"),
        (nested(65), r"deeper than the limit of 64"),
        (circular(), r"deeper than the limit of 64"),
        ({"$or": [{}] * 100_001}, r"limit of 100,000 parts"),
        ({"a": {"$in": range(10**12)}}, r"limit of 2,000,000 values"),
    ],
)
def test_a_faulty_filter_is_refused_by_its_place(where, message):
    with nearhash.create(None, "l2", radius=1) as index:
        index.add([[0], [1]], payloads=[{"a": 1}, None])
        for call in (index.count, index.pairs, index.remove):
            with pytest.raises(InputError, match=message):
                call(where=where)
        assert index.count(where=nested(64)) == 1


@pytest.mark.parametrize("where", [{}, {"$and": []}, {"$not": {"$or": []}}])
def test_remove_refuses_a_filter_that_tests_nothing(where):
    with nearhash.create(None, "l2") as index:
        index.add([0])
        with pytest.raises(InputError, match="tests no field"):
            index.remove(where=where)
        with pytest.raises(InputError, match="not both"):
            index.remove([0], where={"a": 1})
        assert index.count(where=where) == 1
