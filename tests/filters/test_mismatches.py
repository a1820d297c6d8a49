"""Values as people hold them, and the warnings for a test that cannot do what was meant."""

import datetime as dt
import operator

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearhash


def stored(payloads):
    index = nearhash.create(None, "l2")
    index.add(np.zeros((len(payloads), 1)), payloads=payloads)
    return index


@pytest.mark.parametrize("copies", [1, 600])
@pytest.mark.parametrize(
    ("value", "test", "advice"),
    [
        (["secret"], {"$nin": ["secret"]}, r"holds lists.*'\$not': \{'\$contains_any'"),
        (["a"], {"$ne": "a"}, r"holds lists.*\$contains_any"),
        (["a"], "a", r"holds lists.*\$contains_any"),
        (["a"], {"$not": {"$in": ["a"]}}, r"holds lists.*\$contains_any"),
        ("a sale", {"$contains": "sale"}, r"holds no lists.*\$substring"),
        (dt.date(2020, 1, 1), {"$lt": 1.7e9}, "has texts and no numbers"),
        (1.7e9, {"$gt": dt.date(2020, 1, 1)}, "has numbers and no texts"),
        (1, {"$ne": True}, "has numbers and no booleans"),
        ([1, 2], {"$contains_any": ["1"]}, "has numbers and no texts"),
        (["ab"], {"$prefix": "a"}, "has lists and no texts"),
    ],
)
def test_every_call_with_a_filter_warns(value, test, advice, copies):
    with stored([{"f": value}] * copies) as index:
        for call in (index.count, index.page, lambda where: index.search([[0]], where=[where])):
            with pytest.warns(UserWarning, match=f"the field 'f' {advice}") as caught:
                call(where={"$or": [{"f": test}]})
            assert [it.filename for it in caught] == [__file__]
        with pytest.warns(UserWarning, match=advice):
            index.remove(where={"f": test})


def test_a_test_that_suits_some_live_item_is_not_warned_of():
    payloads = [{"f": 1, "g": ["a"], "h": None}, {"f": "a", "g": []}, {"f": ["gone"]}] * 200
    with stored(payloads) as index:
        index.remove(range(2, 600, 3))
        for where in ({"f": "b"}, {"f": {"$gt": 5}}, {"g": ["a"]}, {"g": None}, {"h": 1}, {"x": 1}):
            assert index.count(where=where) == 200 * (where == {"g": ["a"]})


def test_times_with_a_zone_compare_as_instants(rng):
    zones = [dt.timezone(dt.timedelta(minutes=it)) for it in (0, 540, -720, 345, 1439)]
    start = dt.datetime(2024, 12, 28, tzinfo=zones[0])
    times = [
        (start + dt.timedelta(hours=int(hours), microseconds=int(hours % 3))).astimezone(
            zones[zone]
        )
        for hours, zone in rng.integers(0, [200, 5], (700, 2))
    ]
    orders = {"$gt": operator.gt, "$lte": operator.le, "$eq": operator.eq, "$ne": operator.ne}
    with stored([{"at": it} for it in times]) as index:
        for bound in times[:8]:
            for name, holds in orders.items():
                expected = [row for row, it in enumerate(times) if holds(it, bound)]
                for given in (bound.astimezone(zones[1]), pd.Timestamp(bound)):
                    assert index.keys(where={"at": {name: given}}).tolist() == expected
            text = bound.isoformat()
            assert index.count(where={"at": {"$lt": text}}) == sum(
                it.isoformat() < text for it in times
            )


NARROW = np.float32([0.7, 0.9])


@pytest.mark.parametrize(
    "payloads",
    [
        pa.table({"x": NARROW}),
        pd.DataFrame({"x": NARROW}),
        pd.DataFrame({"x": NARROW}, dtype="Float32"),
        pd.DataFrame({"x": NARROW}, dtype="float32[pyarrow]"),
        pl.DataFrame({"x": NARROW}),
        [{"x": it} for it in NARROW],
        [{"x": it} for it in NARROW.astype(np.float16)],
    ],
)
def test_a_narrow_float_is_the_decimal_that_it_stands_for(payloads):
    with stored(payloads) as index:
        assert index.payload([0, 1]) == [{"x": 0.7}, {"x": 0.9}]
        for test in (
            {"$gte": 0.7},
            {"$gte": NARROW[0]},
            {"$in": NARROW},
            {"$in": pl.Series(NARROW)},
        ):
            assert index.count(where={"x": test}) == 2


@pytest.mark.parametrize("table", [pa.table, pl.DataFrame])
def test_narrow_floats_in_lists_and_structs(table):
    columns = {"x": pa.array([NARROW]), "y": pa.StructArray.from_arrays([NARROW[:1]], ["z"])}
    with stored(table(pa.table(columns))) as index:
        assert index.payload(0) == {"x": [0.7, 0.9], "y": {"z": 0.7}}
