"""Filters of `remove` that no payload can fail."""

import numpy as np
import pandas as pd
import pytest
from evaluator import passes
from hypothesis import given
from hypothesis import strategies as st

import nearhash
from nearhash._inputs.tautologies import never_fails

PAYLOADS = [{"team": "red"}, {"team": "blue"}, {"size": 3}, None]
RED = {"team": "red"}


@pytest.fixture
def index():
    with nearhash.create(None, "l2") as index:
        index.add(np.eye(4), payloads=PAYLOADS)
        yield index


@pytest.mark.parametrize(
    "where",
    [
        {"$or": [RED, {}]},
        {"$or": [{"$and": []}, RED]},
        {"$not": {"$and": [RED, {"$or": []}]}},
        {"$and": [{}, {"$or": [RED, {"$not": {"$not": {}}}]}]},
    ],
)
def test_an_empty_part_that_passes_everything_is_refused(where, index):
    with pytest.raises(nearhash.InputError, match="an empty part"):
        index.remove(where=where)
    assert index.count(where=where) == 4


@pytest.mark.parametrize(
    "where",
    [
        {"team": {"$nin": []}},
        {"team": {"$nin": pd.Series([], dtype=object)}},
        {"$not": {"team": {"$in": np.empty(0)}, "size": 3}},
        {"$or": [{"team": {"$ne": "red"}}, {"team": {"$ne": "blue"}}]},
        {"$or": [{"team": {"$exists": True}}, {"team": {"$ne": "red"}}]},
        {"$or": [{"size": {"$gt": 1}, **RED}, {"$not": {**RED, "size": {"$gt": 1}}}]},
    ],
)
def test_tests_that_cannot_fail_warn(where, index):
    with pytest.warns(UserWarning, match="no payload can fail"):
        assert index.remove(where=where) == 4


def test_a_filter_that_happens_to_pass_every_item_does_not(index):
    assert index.remove(where={"$and": [{}, RED]}) == 1
    with pytest.warns(UserWarning, match="has texts and no numbers"):
        assert index.remove(where={"$or": [{"team": {"$ne": 1}}, {"team": {"$ne": 1.0}}]}) == 3


VALUES = st.sampled_from([1, 1.0, True, "x", None, [1]])
TESTS = st.one_of(
    st.dictionaries(st.sampled_from(["$eq", "$ne", "$contains"]), VALUES, min_size=1),
    st.dictionaries(st.sampled_from(["$in", "$nin"]), st.lists(VALUES, max_size=2), min_size=1),
    st.fixed_dictionaries({"$exists": st.booleans()}),
)
FILTERS = st.recursive(
    st.dictionaries(st.sampled_from("ab"), TESTS, min_size=1),
    lambda inner: (
        st.fixed_dictionaries({"$not": inner})
        | st.dictionaries(st.sampled_from(["$or", "$and"]), st.lists(inner, max_size=3), min_size=1)
    ),
    max_leaves=5,
)


@given(FILTERS, FILTERS)
def test_no_filter_that_can_fail_is_blamed(one, other):
    if never_fails(where := {"$or": [one, other]}):
        values = [1, True, "x", None, [1], "other"]
        parts = [[{}, *({name: it} for it in values)] for name in "ab"]
        assert all(passes(a | b, where) for a in parts[0] for b in parts[1])
