"""Files as people save them give the records of clean ones, and are written back unchanged."""

import csv
import gzip
import io
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from nearhash import InputError
from nearhash._files.formats import open_reader
from nearhash._files.options import Options

RECORDS = [
    ("a1", "Le café est déjà fermé, dit Zoë; à demain"),
    ("b2", 'She said "no" twice\nand then left'),
    ("c3", None),
    ("d4", "Grüße aus München für 5 €"),
]


def read(name, content, **options):
    """The ids and items of a file, and what is written if all are kept."""
    Path(name).write_bytes(content)
    out, found = io.BytesIO(), []
    with (
        open_reader(name, Options(**options)) as reader,
        reader.writer(out, is_alone=True) as write,
    ):
        for rows in reader.blocks():
            records = reader.records(rows)
            found += zip(records.ids or [None] * len(rows), records.items, strict=True)
            write(rows, {})
    return found, out.getvalue()


def table(delimiter=",", header=("id", "text"), rows=RECORDS, **dialect):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n", **dialect).writerows([header, *rows])
    return out.getvalue()


OBJECTS = [{"id": key, "n": 1, "text": text} for key, text in RECORDS]
CLEAN = {
    "f.csv": table(),
    "f.tsv": table("\t"),
    "f.jsonl": "".join(json.dumps(it, ensure_ascii=False) + "\n" for it in OBJECTS),
    "f.json": json.dumps(OBJECTS, ensure_ascii=False, indent=2) + "\n",
}
SAVED = {
    "utf-8": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last break": lambda text: text.rstrip().encode(),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", CLEAN)
def test_encodings_and_line_breaks(name, saved):
    content = SAVED[saved](CLEAN[name])
    assert read(name, content) == (RECORDS, content)
    assert read(name.upper() + ".GZ", gzip.compress(content)) == (RECORDS, content)
    assert read("nameless", content) == (RECORDS, content)


@pytest.mark.parametrize(
    "text",
    [
        table(";"),
        table("|", quoting=csv.QUOTE_ALL),
        table(header=(" ID", "Text ")),
        table(header=("Doc ID", "Body")),
        table(header=("id", "remarks")),
        "sep=;\n" + table(";"),
        "Export of 3 May\n\n" + table(),
        "Text\n" + table(";"),
        "Notes, second try\n" + table(";"),
        "Notes,2024\n" + table(),
        "Notes,\n,\n" + table(header=("id", "message")),
        table(header=("id", "text", "", ""), rows=[(*row, "", "") for row in RECORDS]),
        table().replace("c3,", "c3"),
    ],
)
def test_layouts_of_tables(text):
    assert read("f.csv", text.encode()) == (RECORDS, text.encode())


@pytest.mark.parametrize(("name", "blank"), [("f.csv", "\n,\n"), ("f.jsonl", "\n  \n")])
def test_blank_rows_are_no_records(name, blank):
    first, rest = CLEAN[name].split("\n", 1)
    content = f"{first}\n{blank}{rest}{blank}".encode()
    assert read(name, content) == (RECORDS, CLEAN[name].encode())


@pytest.mark.parametrize(
    "text", ["text\na, b\nc\n", 'text\n"a, b"\nc\n', 'Title\nTEXT\n"a, b"\nc\n']
)
def test_one_column(text):
    assert read("f.csv", text.encode())[0] == [(None, "a, b"), (None, "c")]


def test_a_row_of_data_is_not_taken_for_the_header():
    with pytest.raises(InputError, match=r"f\.csv:1: choose the text"):
        read("f.csv", b"name,type,remarks\n1,image,Hi\n2,text,Hello\n3,text,Bye\n")


def test_tabs_without_quoting():
    content = b'id\ttext\n1\t"Well" he said\n2\t"open\n3\tplain\n'
    assert read("f.tsv", content) == (
        [("1", '"Well" he said'), ("2", '"open'), ("3", "plain")],
        content,
    )


def test_prose_is_read_as_lines():
    lines = ["Dear all, hello", "text, as it were", "", "{braces}\fand\u2028more"]
    records, _ = read("f.txt", "\n".join(lines).encode())
    assert [text for _, text in records] == [line or None for line in lines]


@pytest.mark.parametrize("name", CLEAN)
def test_very_long_fields(name):
    long = "wörd " * 400_000
    content = CLEAN[name].replace("twice", long).encode()
    records, written = read(name, content)
    assert records[1][1] == RECORDS[1][1].replace("twice", long)
    assert written == content


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "It’s a “quoted” résumé – naïve"),
        ("cp1250", "Zażółć gęślą jaźń, powiedział Michał"),
        ("cp1251", "Съешь же ещё этих мягких французских булок, да выпей чаю"),
        ("cp932", "これは日本語の文章です。文字コードを確かめるために書きました。"),
        ("gb18030", "这是一个用来检查文字编码的中文句子，我们希望它能被正确地读出来。"),
    ],
)
def test_a_code_page_is_recognised_however_late_it_shows(encoding, text):
    content, notices = ("plain line\n" * 50_000 + f"{text}\n" * 3).encode(encoding), []
    records, written = read("f.txt", content, notify=notices.append)
    assert (records[-1][1], written) == (text, content)
    assert notices == [f"f.txt:50001: not UTF-8, so read as {encoding}; encoding= overrides that"]


def test_a_given_encoding_is_used():
    assert read("f.txt", "příliš".encode("iso8859-2"), encoding="latin2")[0] == [(None, "příliš")]


def test_fields_can_be_chosen():
    content = b'{"Title": "t", "text": "x", "n": 7}\n{"title": "u"}\n{"n": 8.0}\n"bare"\n'
    records, _ = read("f.jsonl", content, text_fields=("title",), id_field="N")
    assert records == [("7", "t"), (None, "u"), ("8", None), (None, "bare")]


@settings(max_examples=60)
@given(
    texts=st.lists(st.text(min_size=1).map(lambda text: f"x{text}"), max_size=8),
    block=st.integers(4, 40),
    indent=st.sampled_from([None, 1]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_where_blocks_end_makes_no_difference(texts, block, indent, encoding):
    values = [*texts, 12345.5e10, None]
    expected = [(None, text) for text in [*texts, str(12345.5e10), None]]
    array = json.dumps(values, ensure_ascii=False, indent=indent)
    lines = "".join(json.dumps(value, ensure_ascii=False) + "\r\n" for value in values)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nearhash._files.text.BLOCK", 4 + block)
        patch.setattr("nearhash._files.rows.BLOCK_BYTES", block)
        for text in (array, lines):
            content = text.encode(encoding)
            assert read("f.json", content) == (expected, content)


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def vecs(array):
    return b"".join(np.int32(len(row)).tobytes() + row.tobytes() for row in array)


@pytest.mark.parametrize(
    ("name", "dtype", "save"),
    [
        ("f.npy", ">f8", npy),
        ("f.npy", "i2", npy),
        ("f.fvecs", "<f4", vecs),
        ("f.bvecs", "u1", vecs),
    ],
)
def test_vectors(name, dtype, save, rng):
    array = rng.integers(0, 200, (3000, 50)).astype(dtype)
    for suffix, pack in (("", bytes), (".gz", gzip.compress)):
        records, written = read(name + suffix, pack(save(array)))
        assert np.array_equal([item for _, item in records], array)
        assert written == save(array)


def test_an_array_stored_by_column(rng):
    array = rng.random((2000, 7))
    assert read("f.npy", npy(np.asfortranarray(array)))[1] == npy(array)


def test_parquet():
    original = pa.Table.from_pylist(OBJECTS * 300)
    parquet.write_table(original, out := io.BytesIO(), row_group_size=700)
    for name, content in (("f.parquet", out.getvalue()), ("f.gz", gzip.compress(out.getvalue()))):
        records, written = read(name, content)
        assert records == RECORDS * 300
        assert parquet.read_table(io.BytesIO(written)).equals(original)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("f.jsonl", b'{"text": "a"}\n\n{"text": "b"\n', "f.jsonl:3: malformed JSON"),
        (
            "f.jsonl",
            b'{"text": "a"}\n{"text": ["b"]}\n',
            "f.jsonl:2: the field 'text' is of type list",
        ),
        (
            "f.jsonl",
            b'{"a": "x", "b": "y"}\n',
            "f.jsonl:1: choose the text with text_field=; .* 'a', 'b'",
        ),
        ("f.jsonl", b'{"source": "web", "turns": []}\n', "f.jsonl:1: choose the text"),
        ("nameless", b"id,title,abstract\n1,a,b\n", "nameless:1: choose the text"),
        ("f.jsonl", b'{"text": ' + b"[" * 100_000, "f.jsonl:1: .* nested too deeply"),
        ("f.json", b'{\n "data": []\n}', "f.json:1: a record must be on one line"),
        ("f.json", b'[\n"a",\n"b" "c"]', "f.json:3: malformed JSON"),
        ("f.json", b'[\n"a",\n{"text": "b', "f.json:3: malformed JSON: unterminated string"),
        ("f.json", b'["a"]\n["b"]', "f.json:2: .* more follows"),
        ("f.csv", b'id,text\n1,"a\nb"\n2,"c\n3,d\n', "f.csv:4: a quote is never closed"),
        ("f.csv", b"id,text\n1,a\n2,b\n3,c, d\n", "f.csv:4: the row has 3 fields"),
        ("f.csv", b"id,TEXT,Text\n1,a,b\n", "f.csv:1: several fields"),
        ("f.csv", b"1,first text\n2,second text\n", "f.csv:1: choose the text"),
        ("f.csv", b"first text\nsecond text\n", "f.csv:1: no header"),
        ("f.csv", b"PK\x03\x04....", "f.csv: it is a zip archive"),
        (
            "f.txt",
            "é à ü\nb\n".encode() + b"\xe9\n",
            "f.txt:3: the byte 0xe9 is not valid in utf-8",
        ),
        ("f.txt", bytes(range(128)) + bytes(64), "f.txt: it holds binary data"),
        ("f.txt.gz", gzip.compress(b"some text")[:-6], "f.txt.gz: its gzip data is damaged"),
        ("f.npy", b"text", "f.npy: it cannot be read as .npy"),
        ("f.npy", npy(np.array([{}])), "f.npy: it holds a 1-D array of object"),
        ("f.npy", npy(np.ones((3, 2)))[:-16], "f.npy: it holds 2 rows, but announces 3"),
        ("f.fvecs", vecs(np.ones((3, 2), "f4"))[:-1], r"f.fvecs\[2\]: the file ends"),
        (
            "f.bvecs",
            vecs([np.ones(2, "u1"), np.ones(8, "u1")]),
            r"f.bvecs\[1\]: its dimension is 8",
        ),
        ("f.fvecs", b"\xff" * 8, "f.fvecs: its dimension is -1"),
        ("f.parquet", b"text", "f.parquet: it cannot be read as Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_is_named(name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(name, content)
