"""`nearhash.dedup` on tables, arrays and iterables."""

import collections
import sqlite3
import tracemalloc
from pathlib import Path

import datasets
import imagehash
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nearhash
from nearhash import InputError
from records import A, B, C, kept_of, lines, read_lines, similarity, text

datasets.disable_progress_bars()
pytestmark = pytest.mark.usefixtures("cli")

#: How each kind of input is made from columns, and how its texts are listed.
KINDS = {
    "pandas": (pd.DataFrame, lambda it: it["text"].tolist()),
    "pandas on Arrow": (
        lambda it: pd.DataFrame(it).convert_dtypes(dtype_backend="pyarrow"),
        lambda it: it["text"].tolist(),
    ),
    "series": (lambda it: pd.Series(it["text"], dtype="string"), list),
    "polars": (pl.DataFrame, lambda it: it["text"].to_list()),
    "polars series": (lambda it: pl.Series(it["text"]), list),
    "arrow": (
        lambda it: pa.Table.from_batches(pa.table(it).to_batches(7)),
        lambda it: it["text"].to_pylist(),
    ),
    "arrow batch": (pa.record_batch, lambda it: it["text"].to_pylist()),
    "arrow array": (lambda it: pa.array(it["text"], pa.string_view()), lambda it: it.to_pylist()),
    "dataset": (datasets.Dataset.from_dict, lambda it: list(it["text"])),
    "list": (lambda it: it["text"], list),
    "array": (lambda it: np.array(it["text"], object), list),
    "dictionaries": (lambda it: pa.table(it).to_pylist(), lambda it: [row["text"] for row in it]),
}


@pytest.mark.parametrize("keep", ["first", "last"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_keeps_what_brute_force_does(kind, keep, rng, monkeypatch, capfd):
    monkeypatch.setattr("nearhash._files.rows.BLOCK_ROWS", 40)
    make, listed = KINDS[kind]
    texts = [text(start) for start in rng.integers(0, 300, 130)]
    data = make({"text": [*texts, None, " \n"], "n": list(range(132))})
    result = nearhash.dedup(data, recall=1, keep=keep)
    kept = kept_of(texts, 0.8, range(130)[:: 1 if keep == "first" else -1])
    assert result.mask.nonzero()[0].tolist() == [*kept, 130, 131]
    assert type(result.kept) is type(data)
    assert listed(result.kept)[:-2] == [texts[at] for at in kept]
    dropped = result.dropped.to_pandas()
    assert dropped["dropped"].tolist() == np.flatnonzero(~result.mask).tolist()
    assert dropped.to_dict("list") == result.dropped.to_arrow().to_pydict()
    for ours, theirs, shown in result.dropped:
        assert theirs in kept
        assert shown == pytest.approx(similarity(texts[ours], texts[theirs]))
    assert (result.summary["empty"], capfd.readouterr()) == (2, ("", ""))


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow", "dataset", "dictionaries"])
def test_marks_and_outputs(kind):
    data = KINDS[kind][0]({"id": [7, 8, 9], "text": [A, B, A]})
    marked = nearhash.dedup(data, mark=True, output="out.parquet").kept
    assert type(marked) is type(data)
    rows = pd.DataFrame(marked) if isinstance(marked, list | pd.DataFrame) else marked.to_pandas()
    assert rows["duplicate_of"].isna().tolist() == rows["similarity"].isna().tolist() == [1, 1, 0]
    assert rows.iloc[2].tolist() == [9, A, 7, 1]
    written = pq.read_table("out.parquet").to_pydict()
    assert (written["id"], written["similarity"]) == ([7, 8, 9], [None, None, 1])
    nearhash.dedup(data, output=Path("out.jsonl"), report="r.jsonl")
    assert read_lines("out.jsonl") == [{"id": 7, "text": A}, {"id": 8, "text": B}]
    assert read_lines("r.jsonl") == [{"dropped": 9, "kept": 7, "similarity": 1}]
    with pytest.raises(InputError, match="has a field 'duplicate_of' already"):
        nearhash.dedup(marked, mark=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["x", "y", "x"]),
        pd.RangeIndex(10, 40, 10),
        pd.date_range("2024-01-01", periods=3, name="day"),
        pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "a")]),
    ],
    ids=lambda it: type(it).__name__,
)
def test_a_frame_keeps_its_index_and_its_types(index):
    frame = pd.DataFrame({"body": [A, A, B], 5: pd.Categorical(list("uvw"))}, index)
    before = frame.copy()
    result = nearhash.dedup(frame, text_field="body", report="page.html")
    pd.testing.assert_frame_equal(result.kept, frame.iloc[[0, 2]])
    assert list(result.dropped) == [(index[1], index[0], 1)]
    pd.testing.assert_frame_equal(frame, before)
    nearhash.dedup(named := frame.rename(columns=str), text_field="body", output="out.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet("out.parquet"), named.iloc[[0, 2]], check_freq=False
    )


VECTORS = np.float32([[1, 0, 0, 0], [0, 1, 0, 0], [2, 0.01, 0, 0], [0, 0, 0, 0]])
TENSORS = pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS.reshape(4, 2, 2))


@pytest.mark.parametrize(
    "data",
    [
        VECTORS,
        VECTORS.tolist(),
        list(VECTORS),
        pd.DataFrame({"embedding": list(VECTORS)}),
        pl.DataFrame({"embedding": VECTORS}),
        pl.DataFrame({"embedding": VECTORS.reshape(4, 2, 2)}),
        pa.table({"embedding": [*VECTORS[:3].tolist(), None]}),
        pa.table({"embedding": TENSORS}),
        datasets.Dataset.from_dict(
            {"embedding": VECTORS.reshape(4, 2, 2)},
            datasets.Features({"embedding": datasets.Array2D((2, 2), "float32")}),
        ),
    ],
    ids=range(9),
)
def test_embeddings(data):
    result = nearhash.dedup(data)
    assert (result.mask.tolist(), result.summary["empty"]) == ([True, True, False, True], 1)
    assert (type(result.kept), len(result.kept)) == (type(data), 3)


def test_embeddings_in_columns_files_and_with_a_fault():
    with pytest.warns(UserWarning, match="the vector is taken from all of '0', '1'"):
        assert nearhash.dedup(pd.DataFrame(VECTORS), metric="cosine").summary["dropped"] == 1
    pq.write_table(pa.table({"embedding": TENSORS}), "in.parquet")
    assert nearhash.dedup("in.parquet").summary["dropped"] == 1
    nearhash.dedup(VECTORS, output="out.npy")
    assert np.array_equal(np.load("out.npy"), VECTORS[[0, 1, 3]])
    with pytest.raises(InputError, match=r"data\[1\]: it holds NaN"):
        nearhash.dedup(np.array([[1, 2], [np.nan, 1]]))


@pytest.mark.filterwarnings("ignore:.*the vector is taken from")
@pytest.mark.parametrize("bits", [32, 64, 128])
def test_bit_codes_in_every_form(bits, rng):
    first, other = (int.from_bytes(rng.bytes(bits // 8), "big") | 1 << bits - 1 for _ in range(2))
    codes = [first, other, first ^ 0b101, first ^ 1 << bits - 1]
    packed = [it.to_bytes(bits // 8, "big") for it in codes]
    matrix = np.uint8([list(it) for it in packed])
    signed = [int.from_bytes(it, "big", signed=True) for it in packed]
    forms = [
        *(codes, signed, list(map(str, signed)), packed, [it.hex() for it in packed]),
        *(matrix, np.unpackbits(matrix, axis=1) > 0, matrix.tolist()),
        [imagehash.ImageHash(np.unpackbits(it).reshape(4, -1) > 0) for it in matrix],
        pd.DataFrame({"phash": codes, "n": range(4)}),
        pl.DataFrame({"phash": pl.Series(signed, dtype=getattr(pl, f"Int{bits}"))}),
        pa.table({"phash": packed}),
    ]
    for data in forms:
        found = nearhash.dedup(data, metric="hamming", radius=2, report="page.html")
        assert list(found.dropped) == [(2, 0, 2), (3, 0, 1)], data


def test_integers_of_128_bits_lose_nothing():
    large = [2**100 + 1, 2**100 + 2]
    frame = pl.DataFrame({"id": pl.Series(large, dtype=pl.Int128), "text": [A, A]})
    result = nearhash.dedup(frame, keep="max:id", output="out.jsonl")
    assert list(result.dropped) == [(large[0], large[1], 1)]
    assert result.dropped.to_arrow()["kept"].to_pylist() == [str(large[1])]
    assert read_lines("out.jsonl") == result.kept.to_dicts() == [{"id": large[1], "text": A}]
    Path("in.jsonl").write_bytes(lines(*frame.to_dicts()))
    assert list(nearhash.dedup("in.jsonl").dropped) == [(str(large[1]), str(large[0]), 1)]
    with nearhash.create(None, "hamming", dim=128) as index:
        index.add(frame["id"], payloads=frame)
        assert index.search(large[1], 1, payloads=True).payloads == frame.to_dicts()[1:]


def test_iterables_are_read_once_and_in_the_callers_thread():
    database = sqlite3.connect(":memory:")
    query = "SELECT ? AS text UNION ALL SELECT ? UNION ALL SELECT ?", (A, A, B)
    assert nearhash.dedup(database.execute(*query)).kept == [(A,), (B,)]
    database.row_factory = sqlite3.Row
    streamed = nearhash.dedup(database.execute(*query), output="out.jsonl")
    assert (streamed.kept, list(streamed.dropped)) == (None, [("data[1]", "data[0]", 1)])
    assert read_lines("out.jsonl") == [{"text": A}, {"text": B}]
    database.close()
    Row = collections.namedtuple("Row", "id text")
    assert nearhash.dedup((Row(n, A) for n in "xy"), keep="last").kept == [Row("y", A)]
    assert nearhash.dedup([]).kept == []


def test_a_large_dataset_stays_in_its_files():
    page = " ".join(f"w{n}" for n in range(4000))
    datasets.Dataset.from_dict({"text": [f"{n} {page}" for n in range(1000)]}).save_to_disk("in")
    data, before = datasets.load_from_disk("in"), sorted(Path("in").iterdir())
    nearhash.dedup(data.select(range(2)))
    tracemalloc.start()
    try:
        result = nearhash.dedup(data)
        assert tracemalloc.get_traced_memory()[1] < data.data.nbytes / 10
    finally:
        tracemalloc.stop()
    assert (len(result.kept), sorted(Path("in").iterdir())) == (1, before)
    assert nearhash.dedup(data.select([5, 3])).kept["text"][0].startswith("5 ")


def test_against_tables_files_and_indexes():
    train = pd.DataFrame({"prompt": [A, B, C, text(0)]}, list("wxyz"))
    Path("b.jsonl").write_bytes(lines({"id": "b", "question": B}))
    with nearhash.create(None, "jaccard") as index:
        index.add(C, "c")
        others = [pd.DataFrame({"question": [A]}, [41]), Path("b.jsonl"), index]
        result = nearhash.dedup(
            train, text_field="prompt", against=others, against_field="question"
        )
    assert [it[:2] for it in result.dropped] == [("w", 41), ("x", "b"), ("y", "c")]
    assert nearhash.dedup(train, text_field="prompt", against=[B]).kept.index.tolist() == [*"wyz"]


def test_an_index_remembers_frames_with_their_payloads():
    monday = pd.DataFrame({"id": [1, 2], "text": [A, B], "day": [1, 1]})
    nearhash.dedup(monday, index="seen.nh", payloads=True)
    with pytest.raises(InputError, match="its last run had the same inputs"):
        nearhash.dedup(monday, index="seen.nh")
    tuesday = pd.DataFrame({"id": [3, 4], "text": [C, A], "day": [2, 2]})
    result = nearhash.dedup(tuesday, index="seen.nh", payloads=True, keep="last")
    assert list(result.dropped) == [(4, "1", 1)]
    with nearhash.open("seen.nh") as index:
        assert (index.remove(where={"day": {"$lt": 2}}), list(index)) == (2, ["3"])


def test_a_list_of_str_is_texts_and_a_list_of_paths_is_files():
    for name in "ab":
        Path(f"{name}.jsonl").write_bytes(lines(A))
    with pytest.warns(UserWarning, match="each names a file") as caught:
        assert nearhash.dedup(["a.jsonl", "b.jsonl"], shingles="chars:3").mask.all()
    assert caught[0].filename == __file__
    result = nearhash.dedup([Path("a.jsonl"), Path("b.jsonl")])
    assert (result.kept, result.mask.tolist()) == (None, [True, False])


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ("missing.jsonl", {}, "missing.jsonl: No such file"),
        (A * 99, {}, "File name too long"),
        ({"a": A}, {}, "must be a path, a table"),
        (7, {}, "must be a path, a table"),
        ([Path("a"), A], {}, "both paths and other things"),
        (datasets.DatasetDict(), {}, "several splits"),
        (pl.LazyFrame(), {}, "is lazy"),
        (np.ones((2, 2, 2)), {}, "has 3 dimensions"),
        ([A, {"a", "b"}], {}, r"data\[1\]: the field 'text' is of type set"),
        (pd.DataFrame({"a": [A], "b": [B]}), {}, "choose the text with text_field=; .* 'a', 'b'"),
        (pd.DataFrame([[A, B]], columns=["text"] * 2), {}, "several fields are named like 'text'"),
        (pd.DataFrame({"text": [A]}), {"same": "land"}, "same= is 'land', but the fields"),
        ([A], {"similar": {"text": 80}}, "a threshold above 0"),
        ([A], {"keep": "best"}, "none of first"),
        ([A], {"output": "out"}, "must name its format"),
        ([A], {"output": "out/"}, "needs a file"),
        ([A], {"payloads": True}, "needs index="),
        ([A], {"scheduler": "127.0.0.1:1"}, "an input in memory"),
        ([A], {"against": []}, "would drop nothing"),
    ],
    ids=lambda it: it[:30] if isinstance(it, str) else "",
)
def test_bad_input_is_named_and_leaves_nothing(data, options, cause):
    with pytest.raises(InputError, match=cause):
        nearhash.dedup(data, **options, report="r.csv")
    assert not list(Path().iterdir())
