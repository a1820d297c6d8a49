"""`dedup` on data as people hold it: shards, packed files, workbooks and nested fields."""

import bz2
import csv
import datetime as dt
import decimal
import gzip
import io
import json
import lzma
import uuid
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from records import A, B, C, lines, read_lines, write_files

CODECS = {"gz": gzip, "zst": zstandard, "xz": lzma, "bz2": bz2}


def unpacked(name):
    with CODECS[name.rpartition(".")[2]].open(name, "rb") as file:
        return file.read()


def files_in(folder):
    return sorted(
        it.relative_to(folder).as_posix() for it in Path(folder).rglob("*") if it.is_file()
    )


def test_a_folder_of_shards_keeps_its_layout(cli):
    pq.write_table(pa.table({"text": [A, C]}), table := io.BytesIO())
    shards = {
        "day=1/a.jsonl": lines(A, B),
        "day=1/b.jsonl.zst": zstandard.compress(lines(B, A)),
        "day=2/a.jsonl": b"",
        "day=2/c.parquet": table.getvalue(),
    }
    write_files("in", shards | {"README.md": b"about", "day=1/_SUCCESS": b"", ".a.crc": b"\0"})
    assert cli("dedup", "in", "-o", "out", "--report", "r.jsonl", "--json")["dropped"] == 3
    assert files_in("out") == sorted(shards)
    assert Path("out/day=1/a.jsonl").read_bytes() == lines(A, B)
    assert unpacked("out/day=1/b.jsonl.zst") == b""
    assert pq.ParquetFile("out/day=2/c.parquet").read().to_pylist() == [{"text": C}]
    assert read_lines("r.jsonl")[0]["dropped"] == "in/day=1/b.jsonl.zst:1"
    assert (
        cli("dedup", "out", "--json")["records"] == cli("add", "ix", "out", "--json")["added"] == 3
    )
    assert "new or empty" in cli("dedup", "in", "-o", "out", status=1)


def test_shards_can_go_into_one_file_and_several_folders_into_one(cli):
    write_files("a", {"0.jsonl": lines(A), "1.jsonl": lines(A, B)})
    write_files("b", {"0.jsonl": lines(B, C)})
    cli("dedup", "a", "b", "-o", "all.jsonl")
    assert Path("all.jsonl").read_bytes() == lines(A, B, C)
    cli("dedup", "a", "b", "-o", "out.jsonl/")
    assert files_in("out.jsonl") == ["a/0.jsonl", "a/1.jsonl", "b/0.jsonl"]
    assert "same name" in cli("dedup", "a", "./a", "-o", "twice", status=1)


@pytest.mark.parametrize(
    ("files", "options", "records"),
    [
        ({"0.jsonl": lines(A, B), "notes.txt": b"x"}, [], 2),
        ({"0.jsonl": lines(A, B, C)}, ["--format", "files"], 1),
        ({"0.json": lines({"a": 1, "b": A}), "1.json": lines({"c": B, "d": C})}, [], 2),
        ({"0.json": b'{\n"text": "a"\n}', "1.json": lines(A, B, C)}, [], 2),
        ({"0.json.gz": gzip.compress(lines(A, B)), "1.json": lines(C)}, [], 3),
        ({"part-0": lines(A, B), "_SUCCESS": b""}, ["--format", "jsonl"], 2),
        ({"README.md": b"alone"}, [], 1),
    ],
)
def test_which_folders_are_data_sets(files, options, records, cli):
    write_files("in", files)
    assert cli("dedup", "in", *options, "--json")["records"] == records


def test_a_bad_shard_leaves_no_output(cli):
    write_files("in", {"0.jsonl": lines(A), "1.jsonl": lines(B) + b"{oops\n"})
    assert "in/1.jsonl:2: malformed" in cli("dedup", "in", "-o", "out", status=1)
    assert [it.name for it in Path().iterdir()] == ["in"]


@pytest.mark.parametrize("suffix", CODECS)
def test_packed_files_with_several_frames(suffix, cli):
    pack, name = CODECS[suffix].compress, f"in.jsonl.{suffix}"
    first, second = pack(lines(A) * 30_000), pack(lines(A, B))
    Path(name).write_bytes(first + bytes(4) + pack(b"") + second)
    cli("dedup", name, "-o", f"out.jsonl.{suffix}", "--report", f"r.csv.{suffix}")
    assert unpacked(f"out.jsonl.{suffix}") == lines(A, B)
    assert unpacked(f"r.csv.{suffix}").count(b"\n") == 30_001
    for damaged in (second[:-3], b"x" + second[1:]):
        Path(name).write_bytes(first + damaged)
        assert "data is damaged or cut short" in cli("dedup", name, status=1)


@pytest.mark.parametrize("suffix", CODECS)
def test_a_bomb_is_refused_before_its_records_are_read(suffix, cli):
    Path("bomb").write_bytes(CODECS[suffix].compress(b"{oops\n" * 2**20) * 60)
    assert "unpacks to more than 256 MiB" in cli("dedup", "bomb", "--format", "jsonl", status=1)


@pytest.mark.parametrize(
    ("name", "start", "repeated", "place"),
    [
        ("in.jsonl", '"a"\n"', "x", "in.jsonl:2"),
        ("in.json", '["a",\n"', "x", "in.json:2"),
        ("in.csv", 'id,text\n1,"', "x\n", "in.csv:2"),
        ("in/a.txt", "", "x\n", "in/a.txt"),
    ],
)
def test_an_oversized_record_is_refused(name, start, repeated, place, cli, monkeypatch):
    for module in ("rows", "folders", "tables.rows"):
        monkeypatch.setattr(f"nearhash._files.{module}.MOST_CHARACTERS", 300_000)
    write_files(".", {name: (start + repeated * 1_500_000).encode()})
    message = cli("dedup", name.partition("/")[0], status=1)
    assert f"{place}: the record has more than 300,000 characters" in message


@pytest.mark.parametrize("name", ["in.csv", "in.jsonl", "in.parquet", "in.xlsx"])
def test_several_text_fields_all_count(name, cli):
    rows = [("Alder", "Leeds"), ("Birch", "Leeds"), ("Alder", "York"), ("Alder", "Leeds")]
    frame = pd.DataFrame([*rows, (None, "Hull"), (None, None)], columns=["firm", "town"]).assign(
        n=1
    )
    save = {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}
    save["jsonl"] = lambda name, **_: frame.to_json(name, orient="records", lines=True)
    save[name[3:]](name, index=False)
    summary = cli("dedup", name, "--text-field", "firm", "--text-field", "town", "--json")
    assert (summary["records"], summary["dropped"], summary["empty"]) == (6, 1, 1)


def save(name, rows):
    if name.endswith("parquet"):
        pq.write_table(pa.Table.from_pylist(rows), name)
    else:
        Path(name).write_bytes(lines(*rows))


def chat(*turns, names=("role", "content")):
    return [dict(zip(names, turn, strict=True)) for turn in turns]


SYSTEM = "system", " ".join(map(str, range(500)))
NESTED = {
    "object": (lambda text: {"page": {"body": text, "n": 1}}, ["--text-field", "Page.Body"]),
    "dotted name": (lambda text: {"a.b": text, "a": {"b": "x"}}, ["--text-field", "a.b"]),
    "list": (lambda text: {"parts": [{"p": "x"}, {"p": text}]}, ["--text-field", "parts.p"]),
    "messages": (lambda text: {"source": "web", "messages": chat(SYSTEM, ("user", text))}, []),
    "ShareGPT": (
        lambda text: {"conversations": chat(("human", text), names=("from", "value"))},
        [],
    ),
    "parts": (lambda text: {"messages": chat(("user", [{"type": "text", "text": text}]))}, []),
    "tools": (lambda text: {"messages": [{"content": None, "tool_calls": [{"a": text}]}]}, []),
    "embedding": (lambda text: {"title": "x", "embedding": [1.0, 5.0 * (text == B)]}, []),
    "by metric": (lambda text: {"text": "x", "v": [1, 5 * (text == B)]}, ["--metric", "cosine"]),
    "by name": (
        lambda text: {"text": "x", "m": {"v": [1, 5 * (text == B)]}},
        ["--text-field", "m.v"],
    ),
}


@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
@pytest.mark.parametrize("kind", NESTED)
def test_nested_fields_conversations_and_embeddings(kind, suffix, cli):
    make, options = NESTED[kind]
    rows = [{"id": f"r{number}", **make(text)} for number, text in enumerate([A, A, B])]
    save(f"in.{suffix}", [*rows, {"id": "bare"}])
    summary = cli("dedup", f"in.{suffix}", *options, "-o", "out.jsonl", "--json")
    assert (summary["dropped"], summary["empty"]) == (1, 1)
    assert read_lines("out.jsonl")[:2] == rows[::2]
    cli("add", "ix", f"in.{suffix}", *options)
    hits = cli(
        "search",
        "ix",
        "-i",
        f"in.{suffix}",
        *options[: 2 * (kind != "by metric")],
        "-k",
        1,
        "--json",
    )
    assert hits[-1]["key"] == "r2"


@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([{"body": A}], [], "as with --text-field field.body"),
        ([{"body": A}], ["--text-field", "field.bdoy"], "the fields are 'field', 'field.body'"),
        ([[1.0, 2.0], [1.0]], [], r"in.jsonl:2: it|in.parquet[1]: it"),
        ([[1.0, 2.0], [1.0, None]], [], r"in.jsonl:2: the|in.parquet[1]: it"),
    ],
)
def test_faults_in_such_fields_are_named(suffix, values, options, cause, cli):
    save(f"in.{suffix}", [{"field": value} for value in values])
    message = cli("dedup", f"in.{suffix}", *options, status=1)
    assert any(it in message for it in cause.split("|"))


def test_the_output_has_the_format_of_its_name(cli):
    rows = [
        {"text": A, "n": 1, "=odd": "=1+1", "tags": ["x"], "mixed": 1},
        {"text": A},
        {"text": B, "n": 2.5, "mixed": "a", "late": {"k": None}, "none": {}},
    ]
    save("in.jsonl", rows)
    cli("dedup", "in.jsonl", "-o", "out.parquet", "--report", "r.parquet")
    table = pq.read_table("out.parquet").to_pydict()
    assert (table["n"], table["tags"], table["mixed"]) == ([1, 2.5], [["x"], None], ["1", "a"])
    assert (table["late"], table["none"]) == ([None, {"k": None}], [None, "{}"])
    assert pq.read_table("r.parquet").to_pylist() == [
        {"dropped": "in.jsonl:2", "kept": "in.jsonl:1", "similarity": 1}
    ]
    cli("dedup", "in.jsonl", "-o", "out.tsv")
    header, first, _ = csv.reader(Path("out.tsv").read_text().splitlines(), delimiter="\t")
    assert header == ["text", "n", "'=odd", "tags", "mixed", "late", "none"]
    assert first == [A, "1", "'=1+1", '["x"]', "1", "", ""]
    cli("dedup", "out.parquet", "-o", "back.json")
    assert [it["tags"] for it in json.loads(Path("back.json").read_text())] == [["x"], None]
    for name in ("out.json", "out.dat"):
        cli("dedup", "in.jsonl", "-o", name)
        assert read_lines(name) == rows[::2]


def test_types_are_found_across_row_groups(cli, monkeypatch):
    monkeypatch.setattr("nearhash._files.objects._GROUP", 1)
    columns = {"text": [A, B, C], "late": [None, 1, 0.5], "large": [2**60 + 1, 0.5, 0.5]}
    save("in.jsonl", pd.DataFrame(columns, dtype=object).to_dict("records"))
    cli("dedup", "in.jsonl", "-o", "out.parquet")
    assert pq.read_table("out.parquet").to_pydict() == columns | {
        "large": [str(2**60 + 1), "0.5", "0.5"]
    }


def test_tables_lines_and_nothing_are_converted_too(cli):
    write_files(
        ".", {"in.csv": f"zip,text,zip\n007,{A},x\n1,{A},\n".encode(), "in.txt": A.encode()}
    )
    Path("none.csv").write_text("id,text\n")
    for name in ("in.csv", "in.txt", "none.csv"):
        cli("dedup", name, "-o", f"{name}.parquet")
    assert pq.read_table("in.csv.parquet").to_pylist() == [
        {"zip": "007", "text": A, "column 3": "x"}
    ]
    assert pq.read_table("in.txt.parquet").to_pylist() == [{"text": A}]
    assert pq.read_table("none.csv.parquet").to_pydict() == {"id": [], "text": []}
    cli("dedup", "in.csv", "--format", "lines", "-o", "same.csv", "--threshold", 1)
    assert Path("same.csv").read_bytes() == Path("in.csv").read_bytes()


def test_a_stray_quotation_mark_is_refused_and_a_quoted_field_is_not(cli):
    Path("in.tsv").write_text(f'id\ttext\n1\t"Stop, he said\n2\t{A}\n\n3\ta board of 12"\n')
    assert 'in.tsv:2: a quotation mark (")' in cli("dedup", "in.tsv", status=1)
    for text in (f'id\ttext\n1\t"one\ntwo\tthree\nfour"\n2\t{A}\n', f'text\n"one\ntwo"\n{A}\n'):
        Path("in.tsv").write_text(text)
        assert cli("dedup", "in.tsv", "--json")["records"] == 2


@pytest.mark.parametrize("compression", ["zstd", "none", {"text": "gzip", "at": "brotli"}])
@pytest.mark.parametrize("unit", ["us", "ns"])
def test_parquet_keeps_its_times_and_its_compression(unit, compression, cli):
    values = [dt.datetime(9999, 12, 31), None, dt.datetime(1, 1, 2)] if unit == "us" else [1, 2, 3]
    times = pa.array(values, pa.timestamp(unit))
    table = pa.table(
        {"text": [A, A, B], "at": times, "all": pa.ListArray.from_arrays([0, 1, 1, 3], times)}
    )
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(table, "in.parquet", compression=compression, **options)
    cli("dedup", "in.parquet", "-o", "out.parquet")
    assert pq.read_table("out.parquet", coerce_int96_timestamp_unit=unit) == table.take([0, 2])
    before, after = (
        [
            (it["physical_type"], it["compression"])
            for it in pq.read_metadata(name).row_group(0).to_dict()["columns"]
        ]
        for name in ("in.parquet", "out.parquet")
    )
    assert before == after


def test_parquet_whose_schema_contradicts_its_statistics_is_refused(cli):
    pq.write_table(pa.table({"text": [A, A, B]}), "in.parquet")
    as_bytes, as_floats = b"\x15\x0c%\x02\x18\x04text", b"\x15\x08%\x02\x18\x04text"
    data = Path("in.parquet").read_bytes()
    assert as_bytes in data
    Path("in.parquet").write_bytes(data.replace(as_bytes, as_floats))
    assert "in.parquet" in cli("dedup", "in.parquet", "-o", "out.parquet", status=1)
    assert not Path("out.parquet").exists()


def test_parquet_of_unusual_types(cli):
    ids = [uuid.UUID(int=number << 100 | 255) for number in range(3)]
    table = pa.table(
        {
            "id": pa.array([it.bytes for it in ids], pa.binary(16)),
            "title": pa.array([A, A, B], pa.string_view()),
            "price": [decimal.Decimal("1.10")] * 3,
            "score": [float("nan"), 1, 2],
            "day": [dt.date(2020, 1, 2)] * 3,
        }
    )
    pq.write_table(table, "in.parquet")
    cli("dedup", "in.parquet", "-o", "out.parquet", "--report", "r.jsonl")
    assert pq.read_table("out.parquet").schema == pq.read_table("in.parquet").schema
    assert pq.read_table("out.parquet")["title"].to_pylist() == [A, B]
    assert read_lines("r.jsonl") == [{"dropped": ids[1].hex, "kept": ids[0].hex, "similarity": 1}]
    cli("dedup", "in.parquet", "-o", "out.jsonl")
    first = {"id": ids[0].hex, "title": A, "price": "1.10", "score": None, "day": "2020-01-02"}
    assert read_lines("out.jsonl")[0] == first


def test_a_workbook(cli):
    book, day = openpyxl.Workbook(), dt.datetime(2020, 1, 2)
    rows = [
        ("Survey", None, None),
        (None,) * 3,
        ("id", "Text", "on"),
        (1, A, day),
        (2, A, None),
        (3, "=B", 1.5),
    ]
    sheet = book.create_sheet("Answers")
    for row in rows:
        sheet.append(row)
    sheet["B6"].data_type = "s"
    book.create_sheet("Notes").append(["more"])
    book.save("in.xlsx")
    assert "only the sheet 'Answers' is read, and not 'Notes'" in cli(
        "dedup", "in.xlsx", "-o", "out.xlsx", status=0
    )
    written = openpyxl.load_workbook("out.xlsx")["Answers"]
    assert list(written.values) == rows[:4] + rows[5:]
    assert written["B5"].data_type == "s"
    cli("dedup", "in.xlsx", "-o", "out.csv")
    assert list(csv.reader(Path("out.csv").read_text().splitlines())) == [
        ["id", "Text", "on"],
        ["1", A, day.isoformat()],
        ["3", "'=B", "1.5"],
    ]
    Path("cut.xlsx").write_bytes(Path("in.xlsx").read_bytes()[:-99])
    assert "cut.xlsx: it cannot be read as a workbook" in cli("dedup", "cut.xlsx", status=1)


def test_a_workbook_that_is_a_bomb(cli, monkeypatch):
    monkeypatch.setattr("nearhash._files.compression.MOST_BYTES", 2**20)
    with zipfile.ZipFile("in.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**22))
    assert "unpacks to more than" in cli("dedup", "in.xlsx", status=1)


def test_search_does_not_take_a_file_for_a_query(cli):
    write_files(".", {"a.jsonl": lines(A), "b.jsonl": lines(B)})
    cli("add", "ix", "a.jsonl")
    assert "'b.jsonl' names a file" in cli(
        "search", "ix", "--input", "a.jsonl", "b.jsonl", status=2
    )
    assert len(cli("search", "ix", "b.jsonl", "--json")) == 1
    assert len(cli("search", "ix", "--input", "a.jsonl", A * 99, "--json")) == 2
