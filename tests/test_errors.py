"""Errors that carry data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nearhash
from nearhash._errors import MendableIndexError, RowError
from nearhash._files.records import Records


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (RowError(np.int64(4), "is odd"), "row 4 is odd"),
        (RowError(4, "is odd", "payload"), "the payload of row 4 is odd"),
        (
            MendableIndexError("a bad page"),
            "the index is damaged: a bad page; only buckets are lost, and optimize() rebuilds them",
        ),
    ],
)
def test_they_survive_pickling(error, message):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), message, vars(error))


@pytest.mark.parametrize(
    ("metric", "items", "payloads", "part"),
    [
        ("l2", [[1, 2], [3]], None, "item"),
        ("dot", [{1: 2}, None], None, "item"),
        ("hamming", [b"ab", b"c"], None, "item"),
        ("jaccard", ["a text", None], None, "item"),
        ("tlsh", ["T1" + "0" * 70, "TNULL"], None, "item"),
        ("l2", [[1], [2]], [1, {2}], "payload"),
        ("l2", [[1], [2]], pd.DataFrame({"a": [1, {2}]}), "payload"),
    ],
)
def test_a_faulty_row_is_known_by_its_number(metric, items, payloads, part):
    with nearhash.create(None, metric) as index, pytest.raises(RowError) as caught:
        index.add(items, payloads=payloads)
    assert (caught.value.row, caught.value.part) == (1, part)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (RowError(1, "has\ntwo lines"), "a:9: it has\ntwo lines"),
        (RowError(0, "is odd", "payload"), "a:7: its payload is odd"),
        (nearhash.InputError("row 5 of something else"), "row 5 of something else"),
    ],
)
def test_a_row_becomes_the_place_of_its_record(error, message):
    records = Records(["text"] * 2, ["a:7", "a:9"], np.arange(2))
    with pytest.raises(nearhash.InputError, match=f"^{message}$"), records.blamed():
        raise error
