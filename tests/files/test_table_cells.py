"""The cells of delimited text and of workbooks."""

import datetime as dt
from pathlib import Path

import openpyxl
import pytest

import nearhash
from records import A, B, lines, read_lines


def payloads(cli, name, *options):
    cli("add", "ix", name, "--payloads", *options)
    with nearhash.open("ix") as index:
        return index.payload(index.keys())


NUMBERS = {
    "1e-05": 1e-05,
    "-2.5E+3": -2500.0,
    "1.0E10": 1e10,
    ".5": 0.5,
    " 7": 7,
    "0.30000000000000004": 0.1 + 0.2,
    "1.000000000000000056e-01": 0.1,
    str(2**127): 2**127,
}
TEXTS = ["007", "12e45", "+49", "1.2.3", "0.12345678901234567890123", "1e+999", "1,5"]


def test_numbers_as_programs_write_them(cli):
    Path("in.csv").write_text("text,v\n" + "".join(f'{A},"{it}"\n' for it in [*NUMBERS, *TEXTS]))
    assert [it["v"] for it in payloads(cli, "in.csv")] == [*NUMBERS.values(), *TEXTS]


def test_decimal_commas_where_semicolons_split_the_cells(cli):
    cells = {"1,5": 1.5, "-0,25": -0.25, "1.234,56": 1234.56, "2,5E-03": 0.0025, "1,2,3": "1,2,3"}
    Path("in.csv").write_text("text;v;v\n" + "".join(f"{A};{it};1\n" for it in cells))
    assert payloads(cli, "in.csv") == [{"v": it, "column 3": 1} for it in cells.values()]
    Path("in.csv").write_text(f"text;v\n{A};1,250\n{A};9\n")
    said = cli("dedup", "in.csv", "--keep", "max:v", "-o", "out.jsonl", status=0)
    assert ("read as the decimal sign" in said, read_lines("out.jsonl")[0]["v"]) == (True, "9")


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("id,text\n1,  two\n", "  two"),
        ("id, text\n1,  two\n", "two"),
        ('id,text\n1, "a, b"\n', "a, b"),
        ('id,text\n1,"a\0b"\n', "a\0b"),
    ],
)
def test_spaces_and_nuls(content, text, cli):
    Path("in.csv").write_text(content)
    cli("dedup", "in.csv", "-o", "out.jsonl")
    assert read_lines("out.jsonl") == [{"id": "1", "text": text}]


@pytest.mark.parametrize("sign", ["%", "^", "\x01", "~"])
def test_an_unknown_delimiter(sign, cli):
    rows = [
        ["id", "title", "by"],
        *([str(n), f"P{n}", "A, text" if n > 4 else "A"] for n in range(30)),
    ]
    Path("in.csv").write_text("\n".join(map(sign.join, rows)))
    for fields in ([], ["--text-field", "title"]):
        assert "--delimiter" in cli("dedup", "in.csv", *fields, status=1)
    Path("other.csv").write_text("id,title\n1,P7\n")
    command = "dedup", "in.csv", "--text-field", "title", "--delimiter", sign, "--json"
    assert cli(*command, "--against", "other.csv")["kept"] == 29
    assert "one character" in cli("dedup", "in.csv", "--delimiter", "ab", status=2)


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_what_a_workbooks_cells_show(cli):
    day, moment = dt.date(2024, 5, 1), dt.datetime(2024, 5, 1)
    book = book_of(
        ["Title"],
        ["firm", "text", "on"],
        ["x", "a_x000D_\nb", day],
        [None, "#DIV/0!", moment],
        [None, B, "#N/A"],
    )
    book.active.merge_cells("A1:C1"), book.active.merge_cells("A3:A4"), book.save("in.xlsx")
    cli("dedup", "in.xlsx", "-o", "out.jsonl")
    assert [list(it.values()) for it in read_lines("out.jsonl")] == [
        ["x", "a\r\nb", "2024-05-01"],
        ["x", "#DIV/0!", "2024-05-01T00:00:00"],
        [None, B, "#N/A"],
    ]
    assert payloads(cli, "in.xlsx") == [
        {"firm": "x", "on": "2024-05-01"},
        {"firm": None, "on": None},
    ]
    cli("dedup", "in.xlsx", "-o", "out.xlsx", "--mark")
    cli("dedup", "out.xlsx", "-o", "again.jsonl")
    marks = {"duplicate_of": None, "similarity": None}
    assert read_lines("again.jsonl") == [it | marks for it in read_lines("out.jsonl")]


def test_a_sheet_can_be_chosen(cli):
    book = book_of(["text"], [A])
    book.create_sheet("Second").append(["text"]), book["Second"].append([B]), book.save("in.xlsx")
    assert (
        cli("dedup", "in.xlsx", "--sheet", "second", "-o", "out.jsonl", "--json")["inputs"][0][
            "sheet"
        ]
        == "Second"
    )
    assert read_lines("out.jsonl") == [{"text": B}]
    assert "the sheets are 'Sheet', 'Second'" in cli("dedup", "in.xlsx", "--sheet", "x", status=1)


def test_a_workbook_as_the_output_loses_nothing_and_runs_nothing(cli):
    record = {"text": "=1+1", "id": 2**60, "odd": "\x1b_x0041_", "list": [1], "n": 1.5}
    Path("in.jsonl").write_bytes(lines(record, record))
    cli("dedup", "in.jsonl", "-o", "out.xlsx", "--report", "r.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [it.data_type for it in sheet[2]] == [*"ssssn"]
    cli("dedup", "out.xlsx", "-o", "back.jsonl")
    assert read_lines("back.jsonl") == [record | {"id": str(2**60), "list": "[1]"}]
    assert list(openpyxl.load_workbook("r.xlsx").active.values)[1] == (str(2**60), str(2**60), 1)
    Path("in.jsonl").write_bytes(lines("x" * 40_000))
    assert "32,767 characters in a cell" in cli("dedup", "in.jsonl", "-o", "long.xlsx", status=1)
    assert not Path("long.xlsx").exists()
