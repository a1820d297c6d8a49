"""`--keep`, `--against`, and a run that is repeated."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nearhash
from records import A, B, C, kept_of, lines, read_lines, similarity, text, write_files


@pytest.fixture
def rows(rng, monkeypatch):
    monkeypatch.setattr("nearhash._files.rows.BLOCK_ROWS", 50)
    drawn = zip(
        *(rng.integers(*ends, 150).tolist() for ends in ((0, 200), (42, 50), (-9, 120))),
        strict=True,
    )
    return [
        {"id": at, "text": text(start, length), "m": {"score": score if at % 7 else None}}
        for at, (start, length, score) in enumerate(drawn)
    ]


ORDERS = {
    "last": lambda row: -row["id"],
    "longest": lambda row: -len(row["text"]),
    "max:m.score": lambda row: np.inf if row["m"]["score"] is None else -row["m"]["score"],
    "min:m.score": lambda row: np.inf if row["m"]["score"] is None else row["m"]["score"],
}


@pytest.mark.parametrize("name", ["in.jsonl", "in.csv", "in.parquet"])
@pytest.mark.parametrize("keep", ORDERS)
def test_the_best_is_kept_and_none_is_dropped_through_a_chain(keep, name, rows, cli):
    Path("in.jsonl").write_bytes(lines(*rows, {"id": 150, "text": ""}))
    pd.json_normalize(read_lines("in.jsonl")).to_csv("in.csv", index=False)
    pd.DataFrame(read_lines("in.jsonl")).to_parquet("in.parquet")
    cli("dedup", name, "--keep", keep, "--recall", 1, "-o", "out.jsonl", "--report", "r.jsonl")
    texts, order = [it["text"] for it in rows], [it["id"] for it in sorted(rows, key=ORDERS[keep])]
    kept = kept_of(texts, 0.8, order)
    assert kept != kept_of(texts, 0.8)
    assert [int(it["id"]) for it in read_lines("out.jsonl")] == [*kept, 150]
    report = [
        (int(it["dropped"]), int(it["kept"]), it["similarity"]) for it in read_lines("r.jsonl")
    ]
    assert [it[0] for it in report] == sorted({*range(150)} - {*kept})
    for dropped, match, shown in report:
        assert match in kept
        assert order.index(match) < order.index(dropped)
        assert shown == pytest.approx(similarity(texts[dropped], texts[match]))


@pytest.mark.parametrize(
    ("values", "best"),
    [(["2020-01-05", "2021-01-01", None], 1), (["n/a", "9", "10"], 2), ([2**70, 2**62, 1.5], 0)],
)
def test_what_is_largest(values, best, cli, monkeypatch):
    content = lines(*({"text": A, "on": value} for value in values))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    cli("dedup", "-", "--keep", "max:on", "-o", "out")
    assert read_lines("out") == [{"text": A, "on": values[best]}]


@pytest.mark.parametrize("value", ["1,200", "1 200,5", "$5", "03/04/2021", "May 3, 2020", [1]])
def test_a_value_without_a_clear_order_is_refused(value, cli):
    Path("in.jsonl").write_bytes(lines({"text": A, "on": "9,5"}, {"text": A, "on": value}))
    assert "in.jsonl:2: --keep is max:on, but" in cli(
        "dedup", "in.jsonl", "--keep", "max:on", status=1
    )


def test_keep_on_vectors_and_shards(cli):
    np.save("in.npy", [[1.0, 0], [0, 1], [2, 0]])
    cli("dedup", "in.npy", "--keep", "last", "-o", "out.npy")
    assert np.load("out.npy").tolist() == [[0, 1], [2, 0]]
    assert "is for texts" in cli("dedup", "in.npy", "--keep", "longest", status=1)
    write_files("in", {"0.jsonl": lines(A, B), "1.jsonl": lines(A)})
    cli("dedup", "in", "--keep", "last", "-o", "out", "--index", "ix")
    assert [Path(f"out/{n}.jsonl").read_bytes() for n in (0, 1)] == [lines(B), lines(A)]
    assert "no record has a value" in cli("dedup", "in", "--keep", "max:socre", status=1)
    assert "max:FIELD" in cli("dedup", "in", "--keep", "max", status=2)


def test_against_drops_only_matches_with_the_others_and_changes_nothing(cli):
    write_files(
        ".", {"in.jsonl": lines(A, B, C, C, text(0)), "old.csv": f"id,body\nb,{B}\n".encode()}
    )
    with nearhash.create("ix", "jaccard", threshold=0.9) as index:
        index.add([A, text(4)], [7, 8])
    before = Path("ix/data.mdb").read_bytes()
    both = "dedup", "in.jsonl", "--against", "ix", "--against", "old.csv", "-o", "out.jsonl"
    assert cli(*both, "--report", "r.jsonl", "--json")["threshold"] == 0.9
    assert Path("out.jsonl").read_bytes() == lines(C, C, text(0))
    assert [it["kept"] for it in read_lines("r.jsonl")] == [7, "b"]
    assert cli(*both, "--threshold", 0.8, "--json")["dropped"] == 3
    assert "its metric is 'jaccard', not 'overlap'" in cli(*both, "--metric", "overlap", status=1)
    assert "never overwritten" in cli(*both, "--report", "old.csv", status=1)
    assert "into the index" in cli(*both, "--report", "ix/r.csv", status=1)
    assert "--against does not go" in cli(*both, "--index", "other", status=2)
    assert Path("ix/data.mdb").read_bytes() == before


def test_documents_that_contain_a_test_question_are_dropped(cli, rng):
    questions = [text(start, 20) for start in rng.integers(0, 40_000, 60)]
    documents = [{"page": text(start, 300), "x": "y"} for start in rng.integers(0, 40_000, 300)]
    asked = ({"question": it, "answer": "none"} for it in [*questions, "too short"])
    write_files(".", {"train.jsonl": lines(*documents), "test.jsonl": lines(*asked)})
    options = "--against", "test.jsonl", "--metric", "overlap", "-o", "clean.jsonl"
    message = cli(
        "dedup",
        "train.jsonl",
        *options,
        "--text-field",
        "page",
        "--text-field",
        "question",
        status=0,
    )
    assert "1 of the texts of --against are shorter than one shingle" in message
    clean = [
        it
        for it in documents
        if all(similarity(it["page"], q, of_smaller=True) < 0.8 for q in questions)
    ]
    assert read_lines("clean.jsonl") == clean
    assert 50 < len(clean) < 280
    assert "--text-field is 'pgae'" in cli(
        "dedup", "train.jsonl", *options, "--text-field", "pgae", status=1
    )


def test_a_repeated_run_is_refused_and_a_new_day_is_not(cli):
    command = "dedup", "today.jsonl", "--index", "seen.nh", "-o", "out.jsonl"
    for day, kept in ((lines(A, A, B), lines(A, B)), (lines(A, C), lines(C))):
        Path("today.jsonl").write_bytes(day)
        cli(*command)
        nearhash.open("seen.nh").optimize()
        assert "its last run had the same inputs" in cli(*command, status=1)
        assert Path("out.jsonl").read_bytes() == kept
    cli("remove", "seen.nh", "today.jsonl:2")
    assert cli(*command, "--json")["kept"] == 1
