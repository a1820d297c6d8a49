"""The types of Parquet and Arrow, and what pandas keeps in their metadata."""

import datetime as dt
import uuid
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import nearhash
from records import A, B, C, read_lines
from support import in_another_process

MOMENT = 1_700_000_000_123_456_789
NANOSECONDS = pa.timestamp("ns", "+02:00")
PAIR = [pa.array([1]), pa.array([2])]
#: A column of one value, and its JSON form in a payload.
FORMS = [
    (pa.array([MOMENT], pa.timestamp("ns")), "2023-11-14T22:13:20.123456789"),
    (pa.array([[MOMENT]], pa.list_(NANOSECONDS)), ["2023-11-15T00:13:20.123456789+02:00"]),
    (pa.array([-(10**9)], pa.timestamp("ns")), "1969-12-31T23:59:59"),
    (pa.array([2**40], pa.timestamp("s")), "36812-02-20T00:36:16"),
    (pa.array([2**22], pa.date32()), "13453-08-13"),
    (pa.array([1_500_000_001], pa.time64("ns")), "00:00:01.500000001"),
    (pa.array([1500], pa.duration("ms")), 1.5),
    (pa.array([5], pa.duration("ns")), 5e-9),
    (pa.array([(1, 2, 3)], pa.month_day_nano_interval()), [1, 2, 3]),
    (pa.array([b"plain"]), "plain"),
    (pa.array([b"\xff\0"], pa.binary(2)), "ff00"),
    (pa.array([Decimal("1.10")]), 1.1),
    (pa.array([Decimal("0.12345678901234567890123")]), "0.12345678901234567890123"),
    (pa.array([Decimal(2**120)], pa.decimal256(40)), 2**120),
    (pa.array([[np.inf, np.nan]]), [None, None]),
    (pa.array(np.float16([1.5])), 1.5),
    (pa.array([2**64 - 1], pa.uint64()), 2**64 - 1),
    (pa.array([[(1, b"\xff")]], pa.map_(pa.int8(), pa.binary())), [[1, "ff"]]),
    (pa.StructArray.from_arrays(PAIR, ["a", "a"]), {"a": 1, "column 2": 2}),
    (pa.array([{"at": dt.date(2024, 5, 1)}]), {"at": "2024-05-01"}),
    (pa.array(["x"]).dictionary_encode(), "x"),
    (pa.RunEndEncodedArray.from_arrays([1], ["x"]), "x"),
    (pa.UnionArray.from_sparse(pa.array([1], pa.int8()), PAIR), 2),
    (pa.array([[1]], pa.large_list_view(pa.int8())), [1]),
    (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), str(uuid.UUID(int=1))),
    (pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((1, 2, 2), int)), [1] * 4),
    (pa.nulls(1), None),
]


@pytest.mark.parametrize("has_pandas", [True, False])
def test_every_type_has_a_json_form(has_pandas, cli, tmp_path):
    columns = {f"c{at}": column for at, (column, _) in enumerate(FORMS)}
    pyarrow.feather.write_feather(pa.table({"text": [A], **columns}), "in.arrow")
    if has_pandas:
        cli("add", "ix", "in.arrow", "--payloads"), cli("dedup", "in.arrow", "-o", "out.jsonl")
    else:
        code = """
            import contextlib
            class Without:
                def find_spec(name, *_):
                    if name == "pandas":
                        raise ModuleNotFoundError(name)
            sys.meta_path.insert(0, Without)
            from nearhash._cli import nearhash as command
            for line in ("add ix in.arrow --payloads", "dedup in.arrow -o out.jsonl"):
                with contextlib.redirect_stdout(sys.stderr):
                    command.main(line.split(), standalone_mode=False)
            print(1)
        """
        in_another_process(code, tmp_path)
    with nearhash.open("ix") as index:
        assert list(index.payload("in.arrow[0]").values()) == [form for _, form in FORMS]
    assert list(read_lines("out.jsonl")[0].values())[1:7] == [form for _, form in FORMS[:6]]


def test_slices_and_nulls_of_nested_columns(cli):
    values = [None, [("a", [1, None])], [], [("b", None), ("c", [2])]] * 5
    column = pa.array(values, pa.map_(pa.string(), pa.list_(pa.int8())))
    nearhash.dedup(pa.table({"text": [A, A, B, C], "m": column[7:11]}), output="out.jsonl")
    assert [it["m"] for it in read_lines("out.jsonl")] == [
        [["b", None], ["c", [2]]],
        [["a", [1, None]]],
        [],
    ]


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(100, 103), pd.RangeIndex(9, 0, -3), pd.RangeIndex(3, name="row")]
)
def test_a_frames_range_of_labels_survives(index, cli):
    (frame := pd.DataFrame({"text": [A, A, B]}, index)).to_parquet("in.parquet", row_group_size=2)
    cli("dedup", "in.parquet", "-o", "out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), frame.iloc[[0, 2]])


def test_the_slices_of_one_frame_keep_their_labels_and_a_plain_frame_its_columns(cli):
    frame = pd.DataFrame({"text": [A, A, B, A, C]})
    Path("in").mkdir(), frame[:3].to_parquet("in/0.parquet"), frame[3:].to_parquet("in/1.parquet")
    cli("dedup", "in", "-o", "out.parquet")
    assert pd.read_parquet("out.parquet").index.tolist() == [0, 2, 4]
    cli("dedup", "in/0.parquet", "-o", "plain.parquet")
    assert pq.read_schema("plain.parquet").names == ["text"]


@pytest.mark.parametrize("output", ["out.parquet", "out.arrow"])
def test_shards_whose_types_differ_a_little_share_an_output(output, cli):
    Path("in").mkdir()
    strict = pa.schema([pa.field("n", pa.int32(), False), ("text", pa.string()), ("at", pa.null())])
    pq.write_table(pa.table([[1], [A], [None]], strict), "in/a.parquet")
    later = {
        "text": pa.array([B], pa.large_string()),
        "n": [2**40],
        "at": [dt.date(2024, 5, 1)],
        "new": [1],
    }
    pq.write_table(pa.table(later), "in/b.parquet")
    cli("dedup", "in", "-o", output)
    read = pq.read_table if output == "out.parquet" else pyarrow.feather.read_table
    assert read(output).to_pydict() == {
        "n": [1, 2**40],
        "text": [A, B],
        "at": [None, *later["at"]],
        "new": [None, 1],
    }
    pq.write_table(pa.table({"text": [C], "n": ["x"]}), "in/c.parquet")
    assert "cannot share one output" in cli("dedup", "in", "-o", f"other-{output}", status=1)


def test_two_columns_of_one_name_and_bytes_that_are_no_text(cli):
    pq.write_table(pa.Table.from_arrays([pa.array([A]), *PAIR], ["text", "n", "n"]), "in.parquet")
    cli("dedup", "in.parquet", "-o", "out.jsonl")
    assert read_lines("out.jsonl") == [{"text": A, "n": 1, "column 3": 2}]
    assert "several fields are named like 'n'" in cli(
        "dedup", "in.parquet", "--keep", "max:n", status=1
    )
    pq.write_table(pa.table({"text": pa.array([b"\xff"]).view(pa.string())}), "bad.parquet")
    assert "bad.parquet: it cannot be read" in cli("dedup", "bad.parquet", status=1)
