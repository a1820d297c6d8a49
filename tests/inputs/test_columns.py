"""Items, keys and payloads as pandas, Polars, Arrow and databases hold them."""

import datetime
import pickle
import sqlite3
import tracemalloc
import uuid
from decimal import Decimal

import imagehash
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearhash
from nearhash import InputError
from nearhash.plan import Scan
from support import in_another_process, scattered

VECTORS = [[1.0, 0.0], [0.0, 2.0], [3.0, 4.0]]
TEXTS = ["the ferry leaves the north pier at half past nine", "tomatoes want sun and water"]


def stored(metric, items, **options):
    with nearhash.create(None, metric, **options) as index:
        return [index.get(key).tolist() for key in index.add(items)]


def columns(values, arrow_type=None):
    """Each way to hold `values` as a column, or as a table of that one."""
    array = pa.array(values, arrow_type)
    padded = pa.concat_arrays([array[:1], array, array[:1]])
    held = [array, padded[1:-1], pa.chunked_array([array[:1], array[:0], array[1:]])]
    held += [pl.Series(array), pd.Series(array, dtype=pd.ArrowDtype(array.type))]
    table = pa.table({"it": array})
    held += [table, table.to_batches()[0], pl.from_arrow(table)]
    boxed = pd.Series(values, index=range(len(values), 0, -1), dtype=object)
    return [*held, boxed, boxed.to_numpy(), boxed.to_frame("it"), boxed.to_frame().to_numpy()]


def rows_from_a_database(values, factory=None):
    database = sqlite3.connect(":memory:")
    database.row_factory = factory
    rows = [database.execute("select ?", [value]).fetchone() for value in values]
    database.close()
    return rows


@pytest.mark.parametrize(
    "kind", [None, pa.list_(pa.float32(), 2), pa.large_list(pa.float32()), pa.list_(pa.int16())]
)
def test_a_column_of_embeddings(kind):
    for column in columns(VECTORS, kind):
        assert stored("l2", column) == VECTORS, column


def test_other_forms_of_embeddings():
    array, arrow = np.array(VECTORS), pa.array(VECTORS)
    for items in [
        *(array.astype(kind) for kind in (ml_dtypes.bfloat16, ml_dtypes.float8_e4m3fn)),
        list(array.astype(ml_dtypes.bfloat16)),
        pd.Series(list(array.astype(ml_dtypes.bfloat16))),
        arrow.to_pandas(),
        list(arrow),
        pa.FixedShapeTensorArray.from_numpy_ndarray(array),
        pd.DataFrame(array),
        pl.DataFrame(array, orient="row"),
        pa.table({"x": array[:, 0], "y": array[:, 1]}),
    ]:
        assert stored("l2", items) == VECTORS, items
    for one in [arrow[2], pa.array(VECTORS[2]), pl.Series(VECTORS)[2], pd.Series(VECTORS[2])]:
        assert stored("l2", one) == VECTORS[2:]
    for kind in (int, object):
        assert stored("l2", pd.DataFrame({"x": [1, 2]}, dtype=kind)) == [[1], [2]]
    assert all(stored("l2", column[:0]) == [] for column in columns(VECTORS))


@pytest.mark.parametrize("hold", [lambda it: it, pl.Series, pd.arrays.ArrowExtensionArray])
def test_an_arrow_column_is_not_copied(hold, rng):
    items = rng.random((20_000, 64), dtype=np.float32)
    column = hold(pa.FixedSizeListArray.from_arrays(items.ravel(), 64))
    column = pd.Series(column) if hold is pd.arrays.ArrowExtensionArray else column
    with nearhash.create(None, "linf", plan=Scan()) as index:
        index.add(column[:1])
        tracemalloc.start()
        index.add(column)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (index.get(20_000) == items[-1]).all()
    assert peak < items.nbytes / 5


@pytest.mark.parametrize(
    ("metric", "values", "cause"),
    [
        ("l2", [[1.0, 2.0], None, [3.0, 4.0]], "row 1 is missing"),
        ("l2", [[1.0, 2.0], [3.0], [4.0, 5.0, 6.0]], "row 1 has 1 coordinates"),
        ("l2", [[1.0, 2.0], [3.0, None]], "row 1 holds (None|NaN) at coordinate 1"),
        ("jaccard", [TEXTS[0], None], "row 1 is missing"),
        ("hamming", [2**62 + 1, None], "row 1 .*is missing"),
        ("hamming", ["f0e1", None], "row 1 .*is missing"),
        ("tlsh", ["T1" + "0" * 70, None], "row 1 .*is missing"),
    ],
)
def test_a_bad_row_of_a_column_is_named(metric, values, cause):
    with nearhash.create(None, metric) as index:
        for column in [*columns(values), pd.Series(values), pd.Series(values).convert_dtypes()]:
            with pytest.raises(InputError, match=cause):
                index.add(column)
        assert len(index) == 0


def test_a_column_of_texts_or_of_tokens():
    others = [np.array(TEXTS)[:, None], pa.array(TEXTS).dictionary_encode(), list(pa.array(TEXTS))]
    for column in [*columns(TEXTS), *others]:
        assert stored("jaccard", column) == stored("jaccard", TEXTS), column
    assert stored("jaccard", pa.array(TEXTS)[0]) == stored("jaccard", TEXTS[0])
    for tokens in ([["a", "b"], []], [["a"], ["b"]], [[1], [2]]):
        for column in columns(tokens):
            assert stored("jaccard", column) == stored("jaccard", list(map(set, tokens))), column
    assert stored("jaccard", np.array([[1], [2]], object)) == stored("jaccard", [{1}, {2}])
    with pytest.raises(InputError, match=r"the columns \['id', 'text'\]"):
        stored("jaccard", pd.DataFrame({"id": [1, 2], "text": TEXTS}))


def test_rows_of_one_text_are_tokens_with_a_warning():
    cursors = [rows_from_a_database(TEXTS, factory) for factory in (None, sqlite3.Row)]
    for rows in [*cursors, [[text] for text in TEXTS]]:
        with pytest.warns(UserWarning, match="database cursor") as warned:
            assert stored("jaccard", rows) == stored("jaccard", [{text} for text in TEXTS])
        assert warned[0].filename == __file__
    assert len(stored("jaccard", [("a",), ("a", "b")])) == 2


@pytest.mark.parametrize(
    ("metric", "items", "options"),
    [
        ("cosine", VECTORS, {}),
        ("hamming", [0x803, 0x001, 0xFFF], {"dim": 12}),
        ("jaccard", [TEXTS[0], set(), {1, 2**64 - 1}], {}),
        ("tlsh", ["T1" + digit * 70 for digit in "0A7"], {}),
    ],
)
def test_what_get_returns_is_the_item_again(metric, items, options):
    with nearhash.create(None, metric, radius=0, **options) as index:
        got = [index.get(key) for key in index.add(items)]
        for batch in (got, pd.Series(got), pickle.loads(pickle.dumps(got))):
            assert index.search(batch, 1).keys.tolist() == [0, 1, 2]
            assert not index.add_new(batch, radius=1e-6).added.any()
        for key, item in enumerate(got):
            assert index.search(item)[0] == (key, pytest.approx(0, abs=1e-6))
            assert np.array_equal(index.get(index.add(item)[0]), item)


def test_only_the_marked_array_holds_hashes():
    with nearhash.create(None, "jaccard") as index:
        item = index.get(index.add({1, 2, 3, 4})[0])
        assert index.search(item[::2])[0] == (0, 0.5)
        assert index.search([np.array(item), item + 0]).distances.tolist() == [1, 1]
        assert type(item.max()) is np.uint64
        with pytest.raises(InputError, match="no longer a 1-D array of uint64"):
            index.add(item.astype(float))


CODES = [0xF0E1_D2C3_B4A5_9687, 0x0001_0203_0405_0607]
SIGNED = np.array(CODES, np.uint64).view(np.int64).tolist()
PACKED = [list(code.to_bytes(8, "big")) for code in CODES]
HEX = [f"{code:016x}" for code in CODES]


def test_image_hashes_and_binary_embeddings():
    less_128 = (np.array(PACKED) - 128).astype(np.int8)
    for items in [
        *columns(HEX),
        *columns(SIGNED),
        *columns(list(map(bytes, PACKED))),
        *columns(list(less_128)),
        *([spell(it) for it in HEX] for spell in (str.upper, imagehash.hex_to_hash)),
        pd.Series([imagehash.hex_to_hash(it) for it in HEX]),
        np.array(HEX),
        list(map(hex, CODES)),
        SIGNED,
        np.array(SIGNED),
        np.array(SIGNED, ">i8"),
        rows_from_a_database(SIGNED),
        rows_from_a_database(HEX, sqlite3.Row),
        less_128,
        pa.array(PACKED, pa.list_(pa.uint8(), 8)),
    ]:
        assert stored("hamming", items) == PACKED, items
    for one in [HEX[0], imagehash.hex_to_hash(HEX[0]), SIGNED[0], less_128[0], pa.scalar(HEX[0])]:
        assert stored("hamming", one) == PACKED[:1]
    assert stored("hamming", np.array([-2, 5], np.int32)) == stored("hamming", [-2, 5], dim=32)


@pytest.mark.parametrize("side", [5, 6, 16])
def test_an_image_hash_of_any_size_agrees_with_its_own_distance(side, rng):
    hashes = [imagehash.ImageHash(rng.random((side, side)) < 0.5) for _ in range(5)]
    with nearhash.create(None, "hamming") as index:
        index.add(hashes)
        for query in (hashes[0], str(hashes[0])):
            assert dict(iter(index.search(query))) == {
                n: hashes[0] - it for n, it in enumerate(hashes)
            }


@pytest.mark.parametrize(
    "items",
    [
        *(np.array([[1, -1, -1, 1] * 2] * 2, kind) for kind in ("i1", "i8")),
        *(np.array([1, 0, 0, 1] * 2, kind) for kind in ("i1", "i4", "i8")),
        [np.array([1, -1], "i1")],
        [1, -1, -1, 1],
        np.array(PACKED),
        "0110" * 16,
    ],
)
def test_what_may_be_single_bits_or_bytes_is_refused(items):
    with pytest.raises(InputError, match="ambiguous"):
        stored("hamming", items)


@pytest.mark.parametrize("keys", [[2**62 + 1, -5, 7], ["a", "b", "c"]])
def test_a_column_of_keys(keys):
    with nearhash.create(None, "l2") as index:
        for column in [*columns(keys), list(pa.array(keys)), rows_from_a_database(keys)]:
            assert index.add(VECTORS, column).tolist() == keys, column
            assert index.search([0, 0], among=column[1:]).keys.tolist() == keys[1:]
            assert pa.array(keys)[0] in index
            assert index.remove(column) == 3
        for column in [*columns([keys[0], None]), pd.Series([keys[0], None])]:
            with pytest.raises(InputError, match="row 1 is missing"):
                index.add(VECTORS[:2], column)
        with pytest.raises(InputError, match="keys is a table with the columns"):
            index.add(VECTORS[:2], pd.DataFrame({"a": [1, 2], "b": [3, 4]}))


def test_uuid_keys_are_their_text():
    keys = [uuid.UUID(int=number) for number in range(3)]
    with nearhash.create(None, "l2") as index:
        assert index.add(VECTORS, pd.Series(keys), payloads=keys).tolist() == list(map(str, keys))
        assert index.payload(keys[1]) == index.search(index.get(keys[1]))[0][0] == str(keys[1])
        assert index.remove(keys[0]) + index.remove([keys[1], str(keys[2])]) == 3


def payloads_of(payloads, count):
    with nearhash.create(None, "l2") as index:
        return [index.payload(key) for key in index.add(np.ones((count, 1)), payloads=payloads)]


def test_a_table_of_payloads():
    table = pa.table(
        {
            "name": ["a", None],
            "big": [2**62 + 1, None],
            "price": [float("nan"), 1.5],
            "when": [datetime.datetime(2024, 2, 29, 12, 30), None],
            "tags": [["x", "y"], []],
            "nested": [{"scores": [1.0, None]}, None],
            "exact": [Decimal("19.99"), None],
        }
    )
    expected = [
        ["a", 2**62 + 1, None, "2024-02-29T12:30:00", ["x", "y"], {"scores": [1, None]}, 19.99],
        [None, None, 1.5, None, [], None, None],
    ]
    expected = [dict(zip(table.column_names, row, strict=True)) for row in expected]
    frames = [
        table.to_pandas(integer_object_nulls=True),
        table.to_pandas(types_mapper=pd.ArrowDtype),
    ]
    for payloads in [table, pl.from_arrow(table), *frames, table.to_struct_array()]:
        assert payloads_of(payloads, 2) == expected, payloads
    assert payloads_of(pd.Series([1.5, np.nan]), 2) == [1.5, None]
    assert payloads_of(np.array([(1, "x")], [("n", int), ("s", "U1")]), 1) == [{"n": 1, "s": "x"}]
    with nearhash.create(None, "l2") as index:
        for one in (frames[0][:1], frames[0].iloc[0]):
            assert index.payload(index.add([1], payloads=one)[0]) == expected[0]
        with pytest.raises(InputError, match="payloads has 2 entries for 3 items"):
            index.add([[1], [2], [3]], payloads=table)
        with pytest.raises(InputError, match="two columns of one name"):
            index.add([[1]], payloads=pd.DataFrame([[1, 2]], columns=["a", "a"]))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (datetime.date(2024, 2, 29), "2024-02-29"),
        (datetime.time(9, 5), "09:05:00"),
        (datetime.datetime(2024, 2, 29, tzinfo=datetime.timezone.utc), "2024-02-29T00:00:00+00:00"),
        (np.datetime64("2024-02-29"), "2024-02-29"),
        (np.array(["2024-02-29T09:05", "NaT"], "M8[ns]"), ["2024-02-29T09:05:00", None]),
        (np.datetime64("2024-02-29T09:05:00.000000001"), "2024-02-29T09:05:00.000000001"),
        (pd.NaT, None),
        (Decimal("0.10"), 0.1),
        (Decimal("12345678901234567890.00"), 12345678901234567890),
    ],
)
def test_values_that_json_lacks(value, expected):
    assert payloads_of([{"it": value}], 1) == [{"it": expected}]


@pytest.mark.parametrize("text", ["0.12345678901234567890", "1e-400", "1e999999", "NaN", "-Inf"])
def test_a_decimal_that_would_lose_a_digit_is_refused(text):
    with pytest.raises(InputError, match=r"row 1 .* would lose digits"):
        payloads_of([1, Decimal(text)], 2)


def test_hits_can_be_indexed(rng):
    with nearhash.create(None, "l2") as index:
        index.add(items := scattered("l2", rng, 5), list("abcde"))
        hits = index.search(items[2], 3)
    assert [hits[0], hits[1], hits[-1]] == list(hits) == hits[:]
    assert hits[0] == ("c", 0)
    assert type(hits[0][1]) is float
    with pytest.raises(IndexError, match="no hit 3"):
        hits[3]


def test_no_library_of_tables_is_imported():
    script = """
        nearhash.create(None, "jaccard").add([["a", "b"]], ["key"], payloads=[{"n": 1}])
        nearhash.create(None, "hamming").add("f0e1")
        print(json.dumps([*sys.modules]))
    """
    assert not {"pandas", "polars", "pyarrow", "imagehash"} & set(in_another_process(script))
