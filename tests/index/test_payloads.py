"""Payloads with the hits, by key and in tables."""

import pickle
import threading

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearhash
from nearhash import InputError

PAYLOADS = [{"lang": "en"}, None, {"lang": "fr"}]


@pytest.fixture
def index():
    with nearhash.create(None, "l2", radius=1.5) as index:
        index.add([[0], [1], [3]], list("abc"), payloads=PAYLOADS)
        yield index


def test_hits_have_payloads_only_if_asked(index):
    assert index.search([3]).payloads is None
    assert index.search([3], payloads=True).payloads == PAYLOADS[::-1]
    batch = pickle.loads(pickle.dumps(index.within([[0], [9], [3]], payloads=True)))
    assert [hits.payloads for hits in batch] == [PAYLOADS[:2], [], PAYLOADS[2:]]
    with pytest.raises(InputError, match="payloads must be True or False"):
        index.search([3], payloads=["lang"])


def test_payloads_are_of_the_same_commit_as_the_hits(path):
    is_done = threading.Event()

    def write():
        for step in range(1, 150):
            index.add([step], 0, payloads=step)
        is_done.set()

    with nearhash.create(path, "l2") as index:
        index.add([0], 0, payloads=0)
        (writer := threading.Thread(target=write)).start()
        seen = [index.search([0], payloads=True) for _ in iter(is_done.is_set, True)]
        writer.join()
    assert all(hits.payloads == hits.distances.tolist() for hits in seen)
    assert len({hits.payloads[0] for hits in seen}) > 1


def test_several_keys_give_a_list_in_their_order(index):
    assert index.payload(["c", "a", "c"]) == [PAYLOADS[2], PAYLOADS[0], PAYLOADS[2]]
    assert np.array(index.get(pd.Series(["c", "b"]))).tolist() == [[3], [1]]
    assert index.get([]) == []
    for call in (index.get, index.payload):
        with pytest.raises(KeyError, match="z"):
            call(["a", "z"])


def test_set_payloads_changes_nothing_else(index):
    before = index.info()
    index.set_payloads(["b", "a"], pd.DataFrame({"n": [1, np.nan]}))
    index.set_payloads("c", [1, 2])
    assert index.payload(index.keys()) == [{"n": None}, {"n": 1}, [1, 2]]
    assert {**index.info(), "file_bytes": 0} == {**before, "file_bytes": 0}
    with pytest.raises(KeyError, match="z"):
        index.set_payloads(["a", "z"], [5, 5])
    with pytest.raises(InputError, match="1 entries for 2 keys"):
        index.set_payloads(["a", "b"], [5])
    index.set_payloads(["b", "c"], None)
    assert index.payload(index.keys()) == [{"n": None}, None, None]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_s_missing_values_are_null(make):
    with nearhash.create(None, "l2") as index:
        index.add([[0], [1]], payloads=make({"x": [0.5, np.nan], "s": [None, "é"]}))
        assert index.payload([0, 1]) == [{"x": 0.5, "s": None}, {"x": None, "s": "é"}]
        assert index.keys(where={"x": None}).tolist() == [1]


def test_results_as_tables(index):
    results = [
        (index.search([0], 2), {"key": ["a", "b"], "distance": [0, 1]}),
        (index.within([9], payloads=True), {"key": [], "distance": [], "payload": []}),
        (
            index.within([[0], [9], [3]], payloads=True),
            {"query": [0, 0, 2], "key": list("abc"), "distance": [0, 1, 0], "payload": PAYLOADS},
        ),
        (index.pairs(), {"left": ["a"], "right": ["b"], "distance": [1]}),
        (
            index.add_new([[4], [9]], ["d", "e"]),
            {"added": [False, True], "key": ["c", "e"], "distance": [1, 0]},
        ),
    ]
    for result, columns in results:
        assert list(result.to_pandas().to_dict("list").items()) == list(columns.items())
        assert list(result.to_arrow().to_pydict().items()) == list(columns.items())


def test_payloads_of_no_one_arrow_type_become_json(index):
    index.set_payloads("b", 5)
    column = index.search([0], payloads=True).to_arrow()["payload"]
    assert column.to_pylist() == ['{"lang": "en"}', "5", '{"lang": "fr"}']
